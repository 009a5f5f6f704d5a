"""The first pass over blocks of steps: the cells' statistics, and one product."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.sums.anomalies import Lines
from xdenoise._models.denoise.sums.cells import Cells, Times, centre, has_gaps, side_by_side
from xdenoise._runtime.layout import BLOCK_VALUES, Block, strips

_PROBE_PAGE = 256
"""The steps that share a seed: few are drawn in vain, and seeding costs little."""


@dataclass(frozen=True)
class FirstSums:
    """The sums over a run of steps."""

    times: Times
    cells: Cells
    partner_mean: Array
    partner_drift: Array
    product: Array | None
    """`Σ (u_t − ū)(y_t − ȳ)'` for a partner `u`: the data or random probes. None with gaps."""

    def about(self, lines: Lines | None) -> Array:
        """Return the product with the data less their `lines`."""
        assert self.product is not None
        if lines is None:
            return self.product
        dtype = self.product.dtype
        explained = np.outer(
            (self.partner_drift / lines.spread).astype(dtype), lines.slopes.astype(dtype)
        )
        return np.subtract(self.product, explained, out=explained)


def with_covariance(precision: np.dtype[Any], name: str, block: Block, start: int) -> FirstSums:
    """Sum a block, with its own `n × n` product."""
    centred = centre(block, precision, name)
    times = Times.of(centred.present, start)
    if has_gaps(centred.count, times.count):
        cells = centred.cells()
        return FirstSums(times, cells, cells.mean, cells.drift, None)
    product = (centred.values.T @ centred.values).astype(float, copy=False)
    cells = centred.cells(np.diag(product))
    product -= np.outer(times.count * centred.offset, centred.offset)
    return FirstSums(times, cells, cells.mean, cells.drift, product)


def with_probes(
    n_probes: int, precision: np.dtype[Any], name: str, block: Block, start: int
) -> FirstSums:
    """Sum a block, with its product with random series."""
    probes = _probes(n_probes, start, len(block))
    product = np.zeros((n_probes, block.shape[1]), precision)
    present = np.zeros(len(block), dtype=bool)
    parts, offsets = [], []
    for cells in strips(block, BLOCK_VALUES):
        centred = centre(block[:, cells], precision, name)
        product = product.astype(np.result_type(product, centred.values), copy=False)
        product[:, cells] = probes.T.astype(centred.values.dtype) @ centred.values
        present |= centred.present
        parts.append(centred.cells())
        offsets.append(centred.offset)
        del centred  # before the next strip is copied
    times, joined = Times.of(present, start), side_by_side(parts)
    total = probes[present].sum(axis=0)
    product -= np.outer(total.astype(product.dtype), np.concatenate(offsets, dtype=product.dtype))
    kept = None if has_gaps(joined.count, times.count) else product
    drift = times.ramp(present, start) @ probes
    return FirstSums(times, joined, total / max(times.count, 1), drift, kept)


def _probes(n_probes: int, start: int, n_time: int) -> Array:
    """Draw Gaussian series that depend on a step's position alone, not on the chunking."""
    first, skip = divmod(start, _PROBE_PAGE)
    pages = range(first, (start + n_time - 1) // _PROBE_PAGE + 1)
    draws = [np.random.default_rng(page).standard_normal((_PROBE_PAGE, n_probes)) for page in pages]
    return np.concatenate(draws)[skip : skip + n_time]


def merge(early: FirstSums, late: FirstSums) -> FirstSums:
    """Combine two runs of steps, by the update of Chan, Golub and LeVeque."""
    n_steps = early.times.count + late.times.count
    late_share = late.times.count / max(n_steps, 1)
    weight, delay = early.times.count * late_share, late.times.mean - early.times.mean
    times = Times(
        n_steps,
        early.times.mean + late_share * delay,
        early.times.squares + late.times.squares + weight * delay**2,
    )
    first, second = early.cells, late.cells
    count = first.count + second.count
    step = second.mean - first.mean
    share = second.count / np.maximum(count, 1)
    cells = Cells(
        count,
        first.mean + share * step,
        first.squares + second.squares + first.count * share * step**2,
        first.drift + second.drift + weight * delay * step,
        first.extremes.merge(second.extremes),
    )
    if early.product is None or late.product is None or has_gaps(count, n_steps):
        return replace(early, times=times, cells=cells, product=None)
    partner_step = late.partner_mean - early.partner_mean
    dtype = np.result_type(early.product, late.product)
    product = np.outer((weight * partner_step).astype(dtype), step.astype(dtype))
    product += early.product
    product += late.product
    partner_drift = early.partner_drift + late.partner_drift + weight * delay * partner_step
    partner_mean = early.partner_mean + late_share * partner_step
    return FirstSums(times, cells, partner_mean, partner_drift, product)
