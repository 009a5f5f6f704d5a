"""The solver for any shape: subspace iteration from seeded random series.

A block holds every cell of its steps, so one read gives both the scores `Z = Y E'` and the
regression `Z'Y`: a whole power iteration (Halko, Martinsson and Tropp, 2011).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xdenoise._blocks.gaps import factor_model, gap_fit
from xdenoise._blocks.runtime.layout import combine, gram
from xdenoise._blocks.runtime.passes import Pass, Passes
from xdenoise._blocks.solvers import reduction
from xdenoise._blocks.solvers.reduction import (
    PanelSummary,
    Problem,
    Reduction,
    first_pass_work,
    score_work,
)
from xdenoise._blocks.sums import first_pass
from xdenoise._blocks.sums.scores import Centring, CrossSums, ScorePass, to_moments
from xdenoise._estimators.stats.dimension import count_above_noise
from xdenoise._estimators.stats.subspaces import eigh_descending
from xdenoise._estimators.types import Array, EigenSpectrum

NAME = "randomized"
_ROUNDS = 3
_USUAL_WIDTH = 80
_NARROWEST = 32
_WIDEST = 512
_SPARE = 16
_SUM_VALUES = 2**25
"""The size that the patterns, which every task holds and returns, should stay below."""


@dataclass(frozen=True)
class _Iterate:
    """Orthogonal patterns, and the turn of the last pass's scores that they belong to."""

    spectrum: EigenSpectrum
    patterns: Array
    rotation: Array


def width(n_steps: int, n_cells: int, wanted: int | None) -> int:
    """Return how many random series to start from."""
    affordable = max(_SUM_VALUES // n_cells, _NARROWEST)
    if wanted is None:
        count = min(_WIDEST, 2 * affordable)
    else:
        count = max(min(_USUAL_WIDTH, affordable), wanted + _SPARE)
    everything = min(n_steps, n_cells) + 2
    return everything if everything <= max(count, min(2 * count, affordable)) else count


def solve(problem: Problem) -> Passes[Reduction]:
    """Reduce a panel in four reads, or ten if it has gaps."""
    found = yield _probe(problem, None)
    summary = reduction.summarize_panel(problem, found.cells, found.n_steps)
    if not summary.cells.squares.any():
        return reduction.constant(NAME, summary)
    if found.product is None:
        return (yield from solve_with_gaps(problem, summary))
    iteration = _iterate(problem, summary, summary.centring(summary.mean), found, _ROUNDS)
    del found  # its product is as large as the patterns
    return (yield from iteration)


def solve_with_gaps(problem: Problem, summary: PanelSummary) -> Passes[Reduction]:
    """Find rough components with the gaps at the mean, refine their fill, and start again."""
    model = factor_model.mean_only(summary.mean)
    model = (yield from _solve_filled(problem, summary, model, rounds=1)).gap_model
    model = yield from gap_fit.refine(problem.panel, summary, model)
    return replace((yield from _solve_filled(problem, summary, model, _ROUNDS)), gap_model=model)


def _solve_filled(
    problem: Problem, summary: PanelSummary, model: factor_model.GapModel, rounds: int
) -> Passes[Reduction]:
    found = yield _probe(problem, summary.centring(model.mean, model))
    centring = summary.centring(model.mean + found.cells.mean, model)
    iteration = _iterate(problem, summary, centring, found, rounds)
    del found
    return (yield from iteration)


def _probe(problem: Problem, filling: Centring | None) -> Pass:
    stack = problem.panel.stack
    n_probes = width(stack.n_time, stack.n_cells, problem.recipe.n_scores)
    work = first_pass_work(problem, partial(first_pass.with_probes, n_probes), filling)
    return Pass(problem.panel, work, heavy=True)


def _iterate(
    problem: Problem,
    summary: PanelSummary,
    centring: Centring,
    found: first_pass.FirstSums,
    rounds: int,
) -> Passes[Reduction]:
    assert found.product is not None
    variance, n_tried = found.cells.variance, len(found.product.matrix)
    whitening = np.eye(n_tried) / np.sqrt(summary.n_steps * n_tried)
    iterate = _rotate(summary, found.product.value(), whitening, variance, n_tried)
    del found
    encoder = _encoder(summary, iterate)
    for remaining in reversed(range(rounds)):
        plan = None if remaining else problem.plan(iterate.spectrum)
        del iterate
        work = score_work(ScorePass(centring, encoder, summary.scale, plan, regress=True))
        sums, regression = yield Pass(problem.panel, work, heavy=True)
        whitening = _whiten(summary, regression)
        iterate = _rotate(summary, regression.cross, whitening, variance, n_tried)
        del work, regression
        if remaining > 1 and _is_crowded(iterate):
            # The step before spans further directions, as in a block Krylov method.
            encoder = np.concatenate([_encoder(summary, iterate), encoder])
        elif remaining:
            encoder = _encoder(summary, iterate)

    assert plan is not None
    mean, spectrum, rotation = centring.mean, iterate.spectrum, iterate.rotation[:, : plan.n_scores]
    return Reduction(
        NAME,
        summary,
        mean,
        variance,
        gap_fit.from_components(summary, mean, iterate.patterns, spectrum),
        to_moments(sums, rotation, spectrum, plan),
        lambda rows: combine(rows @ rotation.T, encoder),
        iterate.patterns[: plan.n_scores],
    )


def _is_crowded(iterate: _Iterate) -> bool:
    """Whether so many components stand out that more would be used, and there is room for them."""
    spectrum, found = iterate.spectrum, len(iterate.patterns)
    useful = min(count_above_noise(spectrum), spectrum.n_steps // 12)
    room = 2 * found <= _WIDEST and 2 * iterate.patterns.size <= _SUM_VALUES
    return not spectrum.complete and useful > found - _SPARE and room


def _whiten(summary: PanelSummary, regression: CrossSums) -> Array:
    """Return the matrix that makes a pass's scores uncorrelated with unit variance."""
    covariance = regression.scores / summary.n_steps
    size = np.sqrt(np.diag(covariance))
    values, vectors = eigh_descending(covariance / np.outer(size, size))
    kept = values > 100 * summary.negligible * values[0]
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]


def _rotate(
    summary: PanelSummary, cross: Array, whitening: Array, variance: Array, n_tried: int
) -> _Iterate:
    """Turn the whitened scores so that their patterns are orthogonal (Rayleigh–Ritz)."""
    products = gram(cross, summary.scale / summary.n_steps)
    values, vectors = eigh_descending(whitening.T @ products @ whitening)
    total = float(variance @ summary.scale**2)
    found = len(summary.spectrum(values, total).variances)
    # Random series that found fewer directions than they could have found them all.
    spectrum = summary.spectrum(values, total, complete=found < n_tried)
    rotation = whitening @ vectors[:, :found]
    return _Iterate(spectrum, combine(rotation.T / summary.n_steps, cross, summary.dtype), rotation)


def _encoder(summary: PanelSummary, iterate: _Iterate) -> Array:
    """Return the filters that give these patterns' scores at about unit variance."""
    encoder = iterate.patterns / iterate.spectrum.variances[:, None].astype(summary.dtype)
    encoder *= (summary.scale**2).astype(summary.dtype)
    return encoder
