"""The first pass over blocks of steps: the cells' statistics, and one product."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.sums.cells import Cells, centre, has_gaps, side_by_side
from xdenoise._runtime.layout import BLOCK_VALUES, Block, strips

_PROBE_PAGE = 256
"""The steps that share a seed: few are drawn in vain, and seeding costs little."""


@dataclass(frozen=True)
class FirstSums:
    """The sums over a run of steps."""

    n_steps: int
    """Steps that hold any value."""
    cells: Cells
    partner_mean: Array
    product: Array | None
    """`Σ (u_t − ū)(y_t − ȳ)'` for a partner `u`: the data or random probes. None with gaps."""


def with_covariance(precision: np.dtype[Any], name: str, block: Block, start: int) -> FirstSums:
    """Sum a block, with its own `n × n` product."""
    centred = centre(block, precision, name)
    n_steps = int(centred.present.sum())
    if has_gaps(centred.count, n_steps):
        cells = centred.cells()
        return FirstSums(n_steps, cells, cells.mean, None)
    product = (centred.values.T @ centred.values).astype(float, copy=False)
    cells = centred.cells(np.diag(product))
    product -= np.outer(n_steps * centred.offset, centred.offset)
    return FirstSums(n_steps, cells, cells.mean, product)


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
    n_steps, joined = int(present.sum()), side_by_side(parts)
    total = probes[present].sum(axis=0)
    product -= np.outer(total.astype(product.dtype), np.concatenate(offsets, dtype=product.dtype))
    kept = None if has_gaps(joined.count, n_steps) else product
    return FirstSums(n_steps, joined, total / max(n_steps, 1), kept)


def _probes(n_probes: int, start: int, n_time: int) -> Array:
    """Draw Gaussian series that depend on a step's position alone, not on the chunking."""
    first, skip = divmod(start, _PROBE_PAGE)
    pages = range(first, (start + n_time - 1) // _PROBE_PAGE + 1)
    draws = [np.random.default_rng(page).standard_normal((_PROBE_PAGE, n_probes)) for page in pages]
    return np.concatenate(draws)[skip : skip + n_time]


def merge(early: FirstSums, late: FirstSums) -> FirstSums:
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
    if early.product is None or late.product is None or has_gaps(count, n_steps):
        return replace(early, n_steps=n_steps, cells=cells, product=None)
    late_share = late.n_steps / max(n_steps, 1)
    partner_step = late.partner_mean - early.partner_mean
    dtype = np.result_type(early.product, late.product)
    product = np.outer(
        (early.n_steps * late_share * partner_step).astype(dtype), step.astype(dtype)
    )
    product += early.product
    product += late.product
    return FirstSums(n_steps, cells, early.partner_mean + late_share * partner_step, product)
