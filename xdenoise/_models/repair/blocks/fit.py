"""Fit a model to each panel, from its sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import Array, Index, Track
from xdenoise._models.repair.blocks import excerpt
from xdenoise._models.repair.process import fit as fitting
from xdenoise._models.repair.process import scaling
from xdenoise._models.repair.process.posterior import N_KINDS
from xdenoise._models.repair.process.types import Model, Process
from xdenoise._runtime import passes
from xdenoise._runtime.extremes import Extremes
from xdenoise._runtime.layout import BLOCK_VALUES, Panel, even_slices
from xdenoise._runtime.limits import require_memory
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import single_threaded_blas

MIN_STEPS = 10
"""Fewer steps with data leave nothing to hide, and so no check on the standard errors."""
_SURELY_CONSTANT = 5
"""Fewer equal values may be chance, so the cell's gaps still get an error bar."""
_ALIKE = 3
"""Cells within this factor of the typical scale share it, so the louder ones steer the patterns."""
_HELD_VALUES = 2**24
"""Panels share their passes until their samples together hold this many values."""


@dataclass(frozen=True)
class PanelToFit:
    """A panel, and how to fit it."""

    panel: Panel
    backwards: bool
    threshold: float
    """Spikes beyond this stay out of the fit."""


@dataclass(frozen=True)
class RepairFit:
    """A model, and what the user is told about it."""

    model: Model
    valid_fraction: Array
    hidden_error: float
    extremes: Extremes


def fit_all(jobs: Sequence[PanelToFit], progress: Progress) -> list[RepairFit | TooLittleDataError]:
    """Fit every panel. One that has too little data does not stop the others."""
    batches: list[list[PanelToFit]] = [[]]
    held = 0
    for job in jobs:
        stack = job.panel.stack
        size = excerpt.n_sampled(stack) * stack.n_cells
        require_memory(
            3 * size,
            f"A model of the {stack.n_cells:,} cells of {stack.name}",
            "Coarsen the grid, or repair it region by region.",
        )
        if held and held + size > _HELD_VALUES:
            batches, held = [*batches, []], 0
        batches[-1].append(job)
        held += size
    return [
        outcome
        for batch in batches
        for outcome in passes.run([_fit(job, progress.track) for job in batch], progress)
    ]


def _fit(job: PanelToFit, track: Track) -> passes.Passes[RepairFit]:
    summary, sample = yield from excerpt.read(job.panel, job.backwards)
    if (n_steps := np.count_nonzero(~np.isnan(np.fmax.reduce(sample)))) < MIN_STEPS:
        raise TooLittleDataError(
            f"It has {n_steps} steps with data, and needs {MIN_STEPS}. Pass a longer record, "
            "or apply a model that was fitted on one."
        )
    count = summary.count
    varies = (summary.high > summary.low) | ((count > 0) & (count < _SURELY_CONSTANT))
    centre, scale, power = summary.low.copy(), np.zeros(len(count)), 1.0
    nothing = Process(np.empty((0, 0)), np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0)))
    fitted = fitting.TestedProcess(nothing, np.empty(0), np.ones(N_KINDS), 0.0)
    if np.any(summary.high > summary.low):
        cells = np.flatnonzero(varies)
        power, own_centre, scale[cells] = _units(sample, cells, summary)
        with single_threaded_blas():
            fitted = fitting.fit(
                sample, cells, power, own_centre, scale[cells], job.threshold, track
            )
        centre[cells] = fitted.centre
    non_negative = not np.any(summary.low < 0) or power != 1
    model = Model(fitted.process, power, centre, scale, fitted.error_factors, non_negative)
    share = count / job.panel.stack.n_time
    return RepairFit(model, share, fitted.hidden_error, summary.extremes)


def _units(sample: Array, cells: Index, summary: excerpt.CellSummary) -> tuple[float, Array, Array]:
    """Return the power, and the centre and scale of `cells`, even of those not in the sample."""
    most = max(BLOCK_VALUES // sample.shape[1], 1)
    low, high = summary.low[cells], summary.high[cells]
    some = cells[np.lexsort((low, high))[:: -(-len(cells) // most)]]
    power = scaling.choose_power(sample[some])
    strips = even_slices(len(cells), most)
    centre, scale = np.hstack([scaling.centre_and_scale(sample[cells[s]], power) for s in strips])
    low, high = scaling.transform(low, power), scaling.transform(high, power)
    known = ~np.isnan(scale)
    typical = np.median(scale[known]) if known.any() else np.max(high - low)
    centre = np.where(np.isnan(centre), (low + high) / 2, centre)
    scale = np.where(known, scale, typical)
    return power, centre, scale / np.clip(scale / typical, 1 / _ALIKE, _ALIKE)
