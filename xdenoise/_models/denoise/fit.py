"""Fit one panel: pick a solver by shape, run the estimator, and lift its answer to the cells."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from xdenoise._math.types import Array, Track
from xdenoise._models.denoise.apply.operator import InTime
from xdenoise._models.denoise.cell_modes import CellModes, Lifted, lift, signs
from xdenoise._models.denoise.gaps import filling
from xdenoise._models.denoise.gaps.factor_model import GapModel
from xdenoise._models.denoise.slow.losses import Losses, find_losses
from xdenoise._models.denoise.slow.modes import slow_variance, with_slow_modes
from xdenoise._models.denoise.solvers import randomized, steep, tall, wide
from xdenoise._models.denoise.solvers.reduction import (
    PanelSummary,
    Problem,
    Reduction,
    Solved,
)
from xdenoise._models.denoise.types import Checks, Estimate, Modes, Moments
from xdenoise._runtime.batches import Calls
from xdenoise._runtime.extremes import Extremes
from xdenoise._runtime.layout import CORE_VALUES, Stack, strips
from xdenoise._runtime.passes import Passes
from xdenoise._runtime.threads import single_threaded_blas

EXACT_SIDE = 2048
"""The longest short side for an exact solver; twice that for an estimator that uses every score.

Its eigenvectors then take a second or ten, and the cost grows as the cube."""
_CHEAP_SIDE, _STEPS_PER_CELL = 1024, 20
"""With more cells, and fewer steps for each, the eigenvectors cost more than two further passes."""
RECHUNK_BYTES = 2**29
"""A larger wide array that is split along time is not shuffled for the exact solver."""
_FEW_CELLS = 512
"""Up to here, a second thread gains little on the matrices between the passes."""


@dataclass(frozen=True)
class Fit:
    """A fitted panel, in the data's units. Arrays over cells are flat, with the cells last."""

    solver: str
    estimate: Estimate
    n_steps: int
    n_cells: int
    """Cells that vary and have weight."""
    extremes: Extremes
    has_missing: bool
    """Whether a cell with data lacks any step."""
    isolated_steps: bool
    """Whether no step with data follows another."""
    valid_fraction: Array
    mean: Array
    basis: Array
    filters: Array
    noise_basis: Array
    noise_filters: Array
    in_time: InTime | None
    mode_autocorrelation: Array
    mode_time_scale: Array
    series: Array | None
    """What `applying.apply` would give for both sets of filters, if the sketch has every step."""
    gap_model: GapModel
    gaps_converged: bool
    """False if the model that fills the gaps was still changing when its rounds ran out."""
    signal_fraction: float
    local_signal_fraction: Array
    noise_std: Array
    losses: Losses


def choose_solver(stack: Stack, n_scores: int | None) -> Callable[[Problem], Solved]:
    """Return the solver for this shape."""
    n_time, n_cells = stack.n_time, stack.n_cells
    if min(n_time, n_cells) > EXACT_SIDE * (2 if n_scores is None else 1):
        return randomized.solve
    if n_cells > n_time:
        large = n_time * n_cells * stack.data.dtype.itemsize > RECHUNK_BYTES
        return randomized.solve if large and stack.split_in_time else wide.solve
    few_scores = randomized.width(n_time, n_cells, n_scores) <= randomized.USUAL_WIDTH
    costly = n_cells > _CHEAP_SIDE and n_time < _STEPS_PER_CELL * n_cells
    return randomized.solve_or_hand_over if few_scores and costly else tall.solve


def blas_for(stacks: Sequence[Stack], n_scores: int | None) -> AbstractContextManager[object]:
    """Hold BLAS to one thread between the passes too, if the matrices there are small.

    Its threads spin for a while after a call, and the next pass loses more than the call gained.
    """
    small = all(stack.n_cells <= _FEW_CELLS and not stack.lazy for stack in stacks)
    return single_threaded_blas() if small and n_scores is not None else nullcontext()


def fit(problem: Problem, backwards: bool, track: Track) -> Passes[Fit]:
    """Fit a panel whose steps run forwards in time, or `backwards`."""
    solved = yield from _solve(problem)
    if isinstance(solved, Reduction):
        return (yield from _estimate(problem, solved, solved.summary, None, backwards, track))

    model, converged = yield from filling.fit_model(problem.panel, solved)
    panel = yield from filling.filled(problem.panel, model, solved.dtype)
    complete = replace(problem, panel=panel, units=solved.units)
    reduction = yield from _solve(complete)
    assert isinstance(reduction, Reduction)
    fitted = yield from _estimate(problem, reduction, solved, model, backwards, track)
    return replace(fitted, gaps_converged=converged)


def _solve(problem: Problem) -> Solved:
    """Reduce a panel, or summarise one with gaps."""
    solver = choose_solver(problem.panel.stack, problem.recipe.n_scores)
    solved = yield from solver(problem)
    if isinstance(solved, PanelSummary) and solved.too_steep:
        return (yield from steep.solve(solver, problem, solved))
    return solved


def _estimate(
    problem: Problem,
    reduction: Reduction,
    given: PanelSummary,
    filled_by: GapModel | None,
    backwards: bool,
    track: Track,
) -> Calls[Fit]:
    """Run the estimator on a reduced panel. `given` describes it before any gap was filled."""
    moments = reduction.moments
    if moments is None:
        estimate = _no_modes()
    else:
        moments = _reverse(moments) if backwards else moments
        estimate = yield from problem.recipe.estimate(moments, track)
    return (yield from _lift(problem, reduction, estimate, given, filled_by))


def _reverse(moments: Moments) -> Moments:
    if far := moments.far:
        lagged = {lag: moment.T for lag, moment in far.lagged.items()}
        far = replace(far, lagged=lagged, head=far.tail[::-1], tail=far.head[::-1])
    return replace(
        moments,
        far=far,
        lagged=moments.lagged.mT,
        damped=moments.damped.mT,
        energy=moments.energy.mT,
        scores=None if moments.scores is None else moments.scores[::-1],
    )


def _no_modes() -> Estimate:
    vector, matrix = np.empty(0), np.empty((0, 0))
    modes = Modes(matrix, matrix, vector)
    checks = Checks(matrix, matrix, vector, np.nan, False, matrix, vector)
    return Estimate(modes, modes, vector, vector, checks)


def _cell_variances(checks: Checks, patterns: Array) -> Array:
    """Return each cell's variance in the scores: that of the signal, of the noise, and of all."""
    variances = np.empty((3, patterns.shape[1]))
    for cells in strips(patterns, CORE_VALUES):
        part = patterns[:, cells].astype(float)
        images = (checks.signal_covariance @ part, checks.noise_covariance @ part, part)
        variances[:, cells] = [np.einsum("kc,kc->c", image, part) for image in images]
    return variances


def _lift(
    problem: Problem,
    reduction: Reduction,
    estimate: Estimate,
    given: PanelSummary,
    filled_by: GapModel | None,
) -> Calls[Fit]:
    stack, summary, count = problem.panel.stack, reduction.summary, given.cells.count
    # A saved fit fills about its own mean, so that must be the model's. EM makes the two agree.
    model = filled_by or reduction.gap_model
    modes = lift(reduction, estimate, model.mean)
    signal, noise, inside = _cell_variances(estimate.checks, reduction.patterns)
    # A filled value has no part outside the scores, so only valid steps count towards that.
    noise += np.maximum(summary.variance - inside, 0) * given.n_steps / np.maximum(count, 1)
    if summary.lines is not None:
        modes = with_slow_modes(reduction, estimate, modes, model.mean, problem.recipe.noise_memory)
        signal += slow_variance(reduction, modes)
        if modes.has_trend and not filled_by:
            model = filling.with_pattern(model, summary.lines.slopes, summary.scale)
    model.patterns[...] *= signs(model.patterns)
    variance = summary.cells.variance
    total = variance @ given.scale**2
    # On dask they stay lazy, unless the record is so short that the solver has held it whole.
    keeps_series = not stack.lazy or (reduction.solver == wide.NAME and not problem.panel.label)
    return Fit(
        solver=reduction.solver,
        estimate=estimate,
        n_steps=given.n_steps,
        n_cells=int(np.sum((given.scale > 0) & (given.cells.squares > 0))),
        extremes=given.cells.extremes,
        has_missing=bool(np.any((count > 0) & (count < stack.n_time))),
        isolated_steps=reduction.moments is not None and not reduction.moments.pairs[1],
        valid_fraction=count / stack.n_time,
        mean=model.mean,
        basis=modes.signal.basis,
        filters=modes.signal.filters,
        noise_basis=modes.noise.basis,
        noise_filters=modes.noise.filters,
        in_time=modes.in_time,
        mode_autocorrelation=modes.autocorrelation,
        mode_time_scale=modes.time_scale,
        series=_series(reduction, modes) if keeps_series else None,
        gap_model=model,
        gaps_converged=True,
        signal_fraction=float(signal @ given.scale**2 / total) if total else np.nan,
        local_signal_fraction=signal / np.where(given.cells.squares > 0, variance, np.nan),
        noise_std=np.where(count > 0, np.sqrt(np.maximum(noise, 0)), np.nan),
        losses=(yield from _losses(problem, reduction, modes.signal, estimate.suggested_memory)),
    )


def _series(reduction: Reduction, modes: Lifted) -> Array | None:
    sketch = reduction.sketch
    if reduction.moments is None or sketch.stride > 1:
        return None
    return np.vstack([modes.signal.series, modes.noise.series, 0 * sketch.area_mean]).T


def _losses(
    problem: Problem, reduction: Reduction, signal: CellModes, suggested: int
) -> Calls[Losses]:
    """Check the regions' means. Those of the result follow from its modes, without another read."""
    regions, sketch, summary = problem.regions, reduction.sketch, reduction.summary
    if regions is None:
        return Losses()
    observed = sketch.regional
    if summary.lines is not None:
        slopes = regions.sums(summary.lines.slopes[None])
        observed = observed + np.outer(summary.lines.ramp(sketch.steps), slopes)
    removed = observed - signal.series.T @ regions.sums(signal.basis)
    mass = regions.sums(1.0 * (summary.cells.count[None] > 0))
    spread = math.sqrt(np.average(summary.cells.variance, weights=regions.weights))
    # If the fit suggests a memory, that warning covers the swings that such noise has.
    memory = problem.recipe.noise_memory or suggested
    return (yield from find_losses(observed, removed, mass, regions, memory, sketch.stride, spread))
