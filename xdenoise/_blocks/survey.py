"""The first pass: each cell's count, mean and variance, and one product, about a local shift."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._blocks.gaps import clear
from xdenoise._blocks.layout import Block, patches, strips
from xdenoise._blocks.product import Product
from xdenoise._estimators.types import Array

_FILL_VALUES = (-99999, -32768, -32767, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99)
_HUGE = 1e19
_PROBE_PAGE = 256


@dataclass(frozen=True)
class Extremes:
    """The lowest and highest value, and the same without anything that looks like a fill value."""

    low: float = np.inf
    high: float = -np.inf
    ordinary_low: float = np.inf
    ordinary_high: float = -np.inf

    def merge(self, other: "Extremes") -> "Extremes":
        """Return the extremes of both."""
        return Extremes(
            min(self.low, other.low),
            max(self.high, other.high),
            min(self.ordinary_low, other.ordinary_low),
            max(self.ordinary_high, other.ordinary_high),
        )

    @property
    def fill_value(self) -> float | None:
        """A usual fill value that lies further from the other values than they spread."""
        spread = self.ordinary_high - self.ordinary_low
        if spread >= 0 and self.ordinary_low - self.low > spread:
            return self.low
        if spread >= 0 and self.high - self.ordinary_high > spread:
            return self.high
        return None


@dataclass(frozen=True)
class Cells:
    """Each cell's number of values, their mean (0 if none), and their squares about it."""

    count: Array
    mean: Array
    squares: Array
    extremes: Extremes

    @property
    def variance(self) -> Array:
        """With the divisor `count`."""
        return self.squares / np.maximum(self.count, 1)


@dataclass(frozen=True)
class Centred:
    """A block less a shift for each cell, with zeros for what is missing."""

    values: Array
    offset: Array
    """The mean of `values` over each cell's valid steps."""
    present: NDArray[np.bool_]
    """Which steps hold any value."""
    cells: Cells


@dataclass(frozen=True)
class Survey:
    """The sums over a run of steps."""

    n_steps: int
    """Steps that hold any value."""
    cells: Cells
    partner_mean: Array
    product: Product | None
    """`Σ (u_t − ū)(y_t − ȳ)'` for a partner `u`: the data or random probes. None with gaps."""


def _looks_like_fill(value: float) -> bool:
    rounded = round(value, 2)
    return abs(value) >= _HUGE or rounded == 65535 or -abs(rounded) in _FILL_VALUES


def _extremes(block: Block, low: float, high: float) -> Extremes:
    if np.isnan(low):
        return Extremes()
    suspects = [value for value in (low, high) if _looks_like_fill(value)]
    if not suspects:
        return Extremes(low, high, low, high)
    others = block[~(np.isin(block, suspects) | np.isnan(block))].astype(float)
    return Extremes(low, high, others.min(initial=np.inf), others.max(initial=-np.inf))


def find_fill_value(values: Block) -> float | None:
    """Return what looks like an unmasked fill value among `values`, if anything does."""
    low, high = (float(extreme.reduce(values, None)) for extreme in (np.fmin, np.fmax))
    return _extremes(values, low, high).fill_value if np.isfinite([low, high]).all() else None


def fits_single_precision(size: float) -> bool:
    """Whether sums of squares of values up to `size` neither overflow nor vanish in float32."""
    return not (size > 1e12 or 0 < size < 1e-10)


def infinite_values(name: str) -> ValueError:
    """Return the error for an array that holds infinities."""
    return ValueError(
        f"{name} holds infinite values. Mask them first, with da.where(np.isfinite(da))."
    )


def centre(block: Block, precision: np.dtype[Any], name: str) -> Centred:
    """Shift each cell by one of its own values, so that a constant cell becomes exactly zero."""
    # The median of three, since a spike would make a poor shift.
    first, middle, last = block[0], block[len(block) // 2], block[-1]
    shift = np.fmax(np.fmin(first, middle), np.fmin(np.fmax(first, middle), last))
    values = np.empty_like(block, precision, subok=False)
    count, total, squares = np.zeros((3, block.shape[1]))
    present = np.zeros(len(block), dtype=bool)
    low = high = np.nan
    with np.errstate(over="ignore", invalid="ignore"):  # the extremes decide on those, below
        for steps, cells in patches(block):
            raw, part = block[steps, cells], values[steps, cells]
            low = np.fmin(low, np.fmin.reduce(raw, axis=None), dtype=float)
            largest = raw.max()
            if np.isnan(largest):
                largest = np.fmax.reduce(raw, axis=None)
                missing = np.isnan(raw)
                valid = len(raw) - missing.sum(axis=0, dtype=np.int32)
                unlucky = np.isnan(shift[cells]) & (valid > 0)
                shift[cells][unlucky] = np.fmax.reduce(raw[:, unlucky], axis=0)
                clear(np.subtract(raw, shift[cells], out=part, dtype=precision), missing)
                count[cells] += valid
                present[steps] |= ~missing.all(axis=1)
            else:
                np.copyto(shift[cells], raw[0], where=np.isnan(shift[cells]))
                np.subtract(raw, shift[cells], out=part, dtype=precision)
                count[cells] += len(raw)
                present[steps] = True
            high = np.fmax(high, largest, dtype=float)
            total[cells] += np.ones(len(part), precision) @ part
            squares[cells] += np.einsum("tc,tc->c", part, part)
    if np.isinf(low) or np.isinf(high):
        raise infinite_values(name)
    if precision != np.float64 and not fits_single_precision(max(-low, high)):
        return centre(block, np.dtype(np.float64), name)
    offset = total / np.maximum(count, 1)
    squares = np.maximum(squares - total * offset, 0)
    mean = np.nan_to_num(shift.astype(float)) + offset
    extremes = _extremes(block, float(low), float(high))
    return Centred(values, offset, present, Cells(count, mean, squares, extremes))


def side_by_side(parts: list[Cells]) -> Cells:
    """Join the statistics of different cells."""
    extremes = Extremes()
    for part in parts:
        extremes = extremes.merge(part.extremes)
    return Cells(
        np.concatenate([part.count for part in parts]),
        np.concatenate([part.mean for part in parts]),
        np.concatenate([part.squares for part in parts]),
        extremes,
    )


def has_gaps(cells: Cells, n_steps: int) -> bool:
    """Whether a cell with data lacks a step with data. A mask or an empty step is no gap."""
    return bool(np.any((cells.count > 0) & (cells.count < n_steps)))


def with_covariance(precision: np.dtype[Any], name: str, block: Block, start: int) -> Survey:
    """Survey a block, with its own `n × n` product."""
    centred = centre(block, precision, name)
    n_steps, product = int(centred.present.sum()), None
    if not has_gaps(centred.cells, n_steps):
        shifted = (centred.values.T @ centred.values).astype(float, copy=False)
        product = Product(shifted, ((-n_steps * centred.offset, centred.offset),))
    return Survey(n_steps, centred.cells, centred.cells.mean, product)


def with_probes(
    n_probes: int, precision: np.dtype[Any], name: str, block: Block, start: int
) -> Survey:
    """Survey a block, with its product with random series."""
    probes = _probes(n_probes, start, len(block))
    product = np.zeros((n_probes, block.shape[1]), precision)
    present = np.zeros(len(block), dtype=bool)
    parts, offsets = [], []
    for cells in strips(block):
        centred = centre(block[:, cells], precision, name)
        product = product.astype(np.result_type(product, centred.values), copy=False)
        product[:, cells] = probes.T.astype(centred.values.dtype) @ centred.values
        present |= centred.present
        parts.append(centred.cells)
        offsets.append(centred.offset)
    n_steps, joined = int(present.sum()), side_by_side(parts)
    total = probes[present].sum(axis=0)
    centring = ((-total, np.concatenate(offsets)),)
    gaps = has_gaps(joined, n_steps)
    return Survey(
        n_steps, joined, total / max(n_steps, 1), None if gaps else Product(product, centring)
    )


def _probes(n_probes: int, start: int, n_steps: int) -> Array:
    """Draw Gaussian series that depend on a step's position alone, not on the chunking."""
    first, skip = divmod(start, _PROBE_PAGE)
    pages = range(first, (start + n_steps - 1) // _PROBE_PAGE + 1)
    draws = [np.random.default_rng(page).standard_normal((_PROBE_PAGE, n_probes)) for page in pages]
    return np.concatenate(draws)[skip : skip + n_steps]


def merge(early: Survey, late: Survey) -> Survey:
    """Combine two runs of steps, by the update of Chan, Golub and LeVeque."""
    first, second = early.cells, late.cells
    count = first.count + second.count
    step = second.mean - first.mean
    share = second.count / np.maximum(count, 1)
    cells = Cells(
        count,
        first.mean + share * step,
        first.squares + second.squares + first.count * share * step**2,
        first.extremes.merge(second.extremes),
    )
    n_steps = early.n_steps + late.n_steps
    if early.product is None or late.product is None or has_gaps(cells, n_steps):
        return replace(early, n_steps=n_steps, cells=cells, product=None)
    late_share = late.n_steps / max(n_steps, 1)
    partner_step = late.partner_mean - early.partner_mean
    product = early.product.plus(late.product, early.n_steps * late_share * partner_step, step)
    return Survey(n_steps, cells, early.partner_mean + late_share * partner_step, product)
