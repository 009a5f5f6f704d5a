"""Fit a model to each panel, from its sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import Array, Mask, Track
from xdenoise._models.repair.blocks import excerpt
from xdenoise._models.repair.learning import fit as fitting
from xdenoise._models.repair.learning import guide, units
from xdenoise._models.repair.learning.examination import Tested
from xdenoise._models.repair.learning.sample import Sample
from xdenoise._models.repair.learning.suspects import cut_off
from xdenoise._models.repair.learning.validation import Report
from xdenoise._models.repair.prediction import scaling
from xdenoise._models.repair.prediction.clock import Clock
from xdenoise._models.repair.prediction.types import Predictor, Repairer, Steps
from xdenoise._models.repair.process.types import TINY
from xdenoise._runtime import passes
from xdenoise._runtime.extremes import Extremes
from xdenoise._runtime.layout import BLOCK_VALUES, Panel, even_slices
from xdenoise._runtime.limits import require_memory
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import single_threaded_blas

MIN_STEPS = 10
"""Fewer steps with data leave nothing to hide, and so no check on the standard errors."""
_SURELY_CONSTANT = 30
"""Fewer equal values may be a dry spell, so the cell is modelled as the others are."""
_HELPFUL = 0.97
"""Covariates are kept if they cut the hidden values' squared error to this share."""
_HELD_VALUES = 2**24
"""Panels share their passes until their samples together hold this many values."""


@dataclass(frozen=True)
class PanelToFit:
    """A panel, and how to fit it."""

    panel: Panel
    backwards: bool
    clock: Clock
    threshold: float
    """Spikes beyond this stay out of the fit."""
    positions: Array | None = None
    covariates: Sequence[Any] = ()
    """Each is laid out as the panel is, with a length of one along space if all cells share it."""


@dataclass(frozen=True)
class RepairFit:
    """A model, and what the user is told about it."""

    repairer: Repairer
    valid_fraction: Array
    report: Report
    extremes: Extremes
    regression: guide.Regression | None = None
    """Of the cells that vary, if the covariates helped."""


def fit_all(jobs: Sequence[PanelToFit], progress: Progress) -> list[RepairFit | TooLittleDataError]:
    """Fit every panel. One that has too little data does not stop the others."""
    batches: list[list[PanelToFit]] = [[]]
    held = 0
    for job in jobs:
        stack = job.panel.stack
        size = excerpt.n_sampled(stack) * stack.n_cells
        require_memory(
            (3 + len(job.covariates)) * size,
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
    summary, taken, values = yield from excerpt.read(job.panel, job.backwards, job.clock)
    if (n_steps := np.count_nonzero(~np.isnan(np.fmax.reduce(values)))) < MIN_STEPS:
        raise TooLittleDataError(
            f"It has {n_steps} steps with data, and needs {MIN_STEPS}. Pass a longer record, "
            "or apply a model that was fitted on one."
        )
    count, moves = summary.count, summary.high > summary.low
    varies = moves | (moves.any() & (count > 0) & (count < min(_SURELY_CONSTANT, count.max() / 2)))
    constants = np.where(varies, np.nan, summary.low)
    # Where nothing varies, only rounding gives a scale.
    errors = TINY * np.maximum(np.abs(constants), 1)
    fit = RepairFit(
        Repairer(varies, constants, errors, None),
        count / job.panel.stack.n_time,
        Report(0.0),
        summary.extremes,
    )
    if not varies.any():
        return fit

    values = values if varies.all() else values[varies]
    with single_threaded_blas():
        sample, natural = _sample(job, summary, taken, values, varies)
        basis = fitting.choose_basis(sample, job.clock.periods)
        plain = fitting.fit(sample, basis, job.threshold, track)
        # Its next value differs about once in as many steps as it was constant for.
        errors = _typical_spread(plain.predictor) / np.sqrt(count + 1) + errors
        repairer = Repairer(varies, constants, errors, plain.predictor, natural=natural)
        fit = replace(fit, repairer=repairer, report=plain.report)
        if not job.covariates:
            return fit

        covariates = [taken.of(each, varies) for each in job.covariates]
        functions = fitting.functions_of(basis, taken.times)
        regression = guide.regress(values, sample.units, covariates, functions)
        said = regression.guide(covariates)
        steps = replace(sample.steps, guide=said)
        if np.sum(~np.isnan(np.fmax.reduce(values + said))) < MIN_STEPS:
            return fit
        guided = fitting.fit(replace(sample, steps=steps), basis, job.threshold, track)
    if not _is_better(guided, plain):
        return fit
    repairer = replace(repairer, guided=guided.predictor)
    return replace(fit, repairer=repairer, report=guided.report, regression=regression)


def _sample(
    job: PanelToFit, summary: excerpt.CellSummary, taken: excerpt.Taken, values: Array, varies: Mask
) -> tuple[Sample, scaling.Limits]:
    """Return the sample, whose `values` lose those that cannot be right, and their limits."""
    for cells in even_slices(len(values), BLOCK_VALUES // values.shape[1]):
        values[cells][cut_off(values[cells])] = np.nan
    chosen, least_spike = units.choose(values, summary.low[varies], summary.high[varies])
    natural = units.natural_limits(values, chosen.power)
    least, most = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    is_amount = chosen.power != 1 or natural[0] == least or natural[1] == most
    positions = None if job.positions is None else job.positions[:, varies]
    if positions is not None and np.isnan(positions).any(axis=0).all():
        positions = None
    steps = Steps(values, taken.times)
    return Sample(steps, taken.places, chosen, least_spike, positions, is_amount), natural


def _typical_spread(predictor: Predictor) -> float:
    """Return the median of the cells' standard deviations, in the data's units."""
    spread = predictor.units.scale * np.sqrt(predictor.process.variance)
    return float(
        np.median(scaling.expected(predictor.units.centre, spread, predictor.units.power)[1])
    )


def _is_better(one: Tested, other: Tested) -> bool:
    both = ~np.isnan(one.misses + other.misses)
    return bool(np.sum(one.misses[both] ** 2) < _HELPFUL * np.sum(other.misses[both] ** 2))
