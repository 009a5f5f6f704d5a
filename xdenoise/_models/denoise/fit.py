"""Fit one panel: pick a solver by shape, run the estimator, and lift its answer to the cells."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from xdenoise._math.types import Array, Track
from xdenoise._models.denoise.apply.applying import series_of
from xdenoise._models.denoise.gaps import filling
from xdenoise._models.denoise.gaps.factor_model import GapModel
from xdenoise._models.denoise.solvers import randomized, tall, wide
from xdenoise._models.denoise.solvers.reduction import (
    PanelSummary,
    Problem,
    Reduction,
    Solved,
)
from xdenoise._models.denoise.types import Checks, Estimate, Modes, Moments
from xdenoise._runtime.extremes import Extremes
from xdenoise._runtime.layout import CORE_VALUES, Stack, combine_rows, strips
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
    series: Array | None
    """What `operator.project` would give for both sets of filters, if the scores were at hand."""
    gap_model: GapModel
    gaps_converged: bool
    """False if the model that fills the gaps was still changing when its rounds ran out."""
    signal_fraction: float
    local_signal_fraction: Array
    noise_std: Array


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
    solver = choose_solver(problem.panel.stack, problem.recipe.n_scores)
    solved = yield from solver(problem)
    if isinstance(solved, Reduction):
        return _estimate(problem, solved, solved.summary, backwards, track)
    return (yield from _fit_with_gaps(problem, solved, backwards, track))


def _fit_with_gaps(
    problem: Problem, given: PanelSummary, backwards: bool, track: Track
) -> Passes[Fit]:
    """Fill a panel that the first pass summarised as `given`, and fit the filled one."""
    model, converged = yield from filling.fit_model(problem.panel, given)
    panel = yield from filling.filled(problem.panel, model, given.dtype)
    complete = Problem(panel, problem.recipe, given.scale**2, standardize=False)
    reduction = yield from choose_solver(panel.stack, problem.recipe.n_scores)(complete)
    assert isinstance(reduction, Reduction)
    fitted = _estimate(complete, reduction, given, backwards, track)
    del reduction
    series = None
    if not panel.stack.lazy and not problem.panel.label:  # this spares filling the gaps again
        filters = np.vstack([fitted.filters, fitted.noise_filters])
        series = series_of(panel.stack, model.mean, filters, given.n_steps < panel.stack.n_time)
    model.patterns[...] *= _signs(model.patterns)
    # A saved fit fills about its own mean, so that must be the model's. EM makes the two agree.
    return replace(
        fitted, mean=model.mean, series=series, gap_model=model, gaps_converged=converged
    )


def _estimate(
    problem: Problem, reduction: Reduction, given: PanelSummary, backwards: bool, track: Track
) -> Fit:
    """Run the estimator on a reduced panel. `given` describes it before any gap was filled."""
    moments = reduction.moments
    if moments is None:
        estimate = _no_modes()
    else:
        estimate = problem.recipe.estimate(_reverse(moments) if backwards else moments, track)
    return _lift(reduction, estimate, given, problem.panel.stack.n_time)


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


def _signs(patterns: Array) -> Array:
    """Return the column of signs that makes each pattern's largest entry positive."""
    # Of entries that tie but for rounding, the first decides, on every machine.
    size = (1 - 1e-9) * np.maximum(patterns.max(axis=1), -patterns.min(axis=1))[:, None]
    largest = np.argmax((patterns >= size) | (patterns <= -size), axis=1)
    return np.where(patterns[np.arange(len(patterns)), largest] < 0, -1.0, 1.0)[:, None]


def _lift_modes(reduction: Reduction, modes: Modes) -> tuple[Array, Array]:
    """Return the patterns over cells, and the rows that give their series from the scores."""
    basis = combine_rows(modes.basis, reduction.patterns)
    signs = _signs(basis)
    basis *= signs
    return basis, signs * modes.filters.T


def _cell_variances(checks: Checks, patterns: Array) -> Array:
    """Return each cell's variance in the scores: that of the signal, of the noise, and of all."""
    variances = np.empty((3, patterns.shape[1]))
    for cells in strips(patterns, CORE_VALUES):
        part = patterns[:, cells].astype(float)
        images = (checks.signal_covariance @ part, checks.noise_covariance @ part, part)
        variances[:, cells] = [np.einsum("kc,kc->c", image, part) for image in images]
    return variances


def _lift(reduction: Reduction, estimate: Estimate, summary: PanelSummary, n_time: int) -> Fit:
    patterns, variance = reduction.patterns, reduction.summary.cells.variance
    count, model = summary.cells.count, reduction.gap_model
    signal, noise, inside = _cell_variances(estimate.checks, patterns)
    # A filled value has no part outside the scores, so only valid steps count towards that.
    noise += np.maximum(variance - inside, 0) * summary.n_steps / np.maximum(count, 1)
    total = variance @ summary.scale**2
    basis, rows = _lift_modes(reduction, estimate.signal)
    noise_basis, noise_rows = _lift_modes(reduction, estimate.noise)
    model.patterns[...] *= _signs(model.patterns)
    has_missing, series = bool(np.any((count > 0) & (count < n_time))), None
    if reduction.to_series:
        series = reduction.to_series(np.vstack([rows, noise_rows, np.zeros(len(patterns))]))
    return Fit(
        solver=reduction.solver,
        estimate=estimate,
        n_steps=summary.n_steps,
        n_cells=reduction.moments.spectrum.n_cells if reduction.moments else 0,
        extremes=summary.cells.extremes,
        has_missing=has_missing,
        isolated_steps=reduction.moments is not None and not reduction.moments.pairs[1],
        valid_fraction=count / n_time,
        mean=summary.mean,
        basis=basis,
        filters=reduction.to_cells(rows),
        noise_basis=noise_basis,
        noise_filters=reduction.to_cells(noise_rows),
        series=series,
        gap_model=model,
        gaps_converged=True,
        signal_fraction=float(signal @ summary.scale**2 / total) if total else np.nan,
        local_signal_fraction=signal / np.where(summary.cells.squares > 0, variance, np.nan),
        noise_std=np.where(count > 0, np.sqrt(np.maximum(noise, 0)), np.nan),
    )
