"""The solver for any shape: subspace iteration from seeded random series.

A block holds every cell of its steps, so one read gives both the scores `Z = Y E'` and the
regression `Z'Y`: a whole power iteration (Halko, Martinsson and Tropp, 2011).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xdenoise._blocks import components, gap_fit, gaps, survey
from xdenoise._blocks.components import Problem, Reduction, Setting, score_work, survey_work
from xdenoise._blocks.layout import combine, gram
from xdenoise._blocks.passes import Pass, Reads
from xdenoise._blocks.scores import Centring, CrossSums, ScorePass, to_moments
from xdenoise._estimators.dimension import count_above_noise
from xdenoise._estimators.subspaces import eigh_descending
from xdenoise._estimators.types import Array, Spectrum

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

    spectrum: Spectrum
    patterns: Array
    turn: Array


def width(n_steps: int, n_cells: int, wanted: int | None) -> int:
    """Return how many random series to start from."""
    affordable = max(_SUM_VALUES // n_cells, _NARROWEST)
    if wanted is None:
        count = min(_WIDEST, 2 * affordable)
    else:
        count = max(min(_USUAL_WIDTH, affordable), wanted + _SPARE)
    everything = min(n_steps, n_cells) + 2
    return everything if everything <= max(count, min(2 * count, affordable)) else count


def solve(problem: Problem) -> Reads[Reduction]:
    """Reduce a panel in four reads, or ten if it has gaps."""
    found = yield _probe(problem, None)
    setting = components.settle(problem, found.cells, found.n_steps)
    if not setting.cells.squares.any():
        return components.constant(NAME, setting)
    if found.product is None:
        return (yield from solve_with_gaps(problem, setting))
    iteration = _iterate(problem, setting, setting.centring(setting.mean), found, _ROUNDS)
    del found  # its product is as large as the patterns
    return (yield from iteration)


def solve_with_gaps(problem: Problem, setting: Setting) -> Reads[Reduction]:
    """Find rough components with the gaps at the mean, refine their fill, and start again."""
    model = gaps.mean_only(setting.mean)
    model = (yield from _solve_filled(problem, setting, model, rounds=1)).gap_model
    model = yield from gap_fit.refine(problem.panel, setting, model)
    return replace((yield from _solve_filled(problem, setting, model, _ROUNDS)), gap_model=model)


def _solve_filled(
    problem: Problem, setting: Setting, model: gaps.GapModel, rounds: int
) -> Reads[Reduction]:
    found = yield _probe(problem, setting.centring(model.mean, model))
    centring = setting.centring(model.mean + found.cells.mean, model)
    iteration = _iterate(problem, setting, centring, found, rounds)
    del found
    return (yield from iteration)


def _probe(problem: Problem, filling: Centring | None) -> Pass:
    stack = problem.panel.stack
    n_probes = width(stack.n_steps, stack.n_cells, problem.recipe.n_scores)
    work = survey_work(problem, partial(survey.with_probes, n_probes), filling)
    return Pass(problem.panel, work, heavy=True)


def _iterate(
    problem: Problem, setting: Setting, centring: Centring, found: survey.Survey, rounds: int
) -> Reads[Reduction]:
    assert found.product is not None
    variance, n_tried = found.cells.variance, len(found.product.matrix)
    whitening = np.eye(n_tried) / np.sqrt(setting.n_steps * n_tried)
    iterate = _rotate(setting, found.product.value(), whitening, variance, n_tried)
    del found
    encoder = _encoder(setting, iterate)
    for remaining in reversed(range(rounds)):
        plan = None if remaining else problem.plan(iterate.spectrum)
        del iterate
        work = score_work(ScorePass(centring, encoder, setting.scale, plan, regress=True))
        sums, regression = yield Pass(problem.panel, work, heavy=True)
        whitening = _whiten(setting, regression)
        iterate = _rotate(setting, regression.cross, whitening, variance, n_tried)
        del work, regression
        if remaining > 1 and _is_crowded(iterate):
            # The step before spans further directions, as in a block Krylov method.
            encoder = np.concatenate([_encoder(setting, iterate), encoder])
        elif remaining:
            encoder = _encoder(setting, iterate)

    assert plan is not None
    mean, spectrum, turn = centring.mean, iterate.spectrum, iterate.turn[:, : plan.n_scores]
    return Reduction(
        NAME,
        setting,
        mean,
        variance,
        gap_fit.from_components(setting, mean, iterate.patterns, spectrum),
        to_moments(sums, turn, spectrum, plan),
        lambda rows: combine(rows @ turn.T, encoder),
        iterate.patterns[: plan.n_scores],
    )


def _is_crowded(iterate: _Iterate) -> bool:
    """Whether so many components stand out that more would be used, and there is room for them."""
    spectrum, found = iterate.spectrum, len(iterate.patterns)
    useful = min(count_above_noise(spectrum), spectrum.n_steps // 12)
    room = 2 * found <= _WIDEST and 2 * iterate.patterns.size <= _SUM_VALUES
    return not spectrum.complete and useful > found - _SPARE and room


def _whiten(setting: Setting, regression: CrossSums) -> Array:
    """Return the matrix that makes a pass's scores uncorrelated with unit variance."""
    covariance = regression.scores / setting.n_steps
    size = np.sqrt(np.diag(covariance))
    values, vectors = eigh_descending(covariance / np.outer(size, size))
    kept = values > 100 * setting.negligible * values[0]
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]


def _rotate(
    setting: Setting, cross: Array, whitening: Array, variance: Array, n_tried: int
) -> _Iterate:
    """Turn the whitened scores so that their patterns are orthogonal (Rayleigh–Ritz)."""
    products = gram(cross, setting.scale / setting.n_steps)
    values, vectors = eigh_descending(whitening.T @ products @ whitening)
    total = float(variance @ setting.scale**2)
    found = len(setting.spectrum(values, total).variances)
    # Random series that found fewer directions than they could have found them all.
    spectrum = setting.spectrum(values, total, complete=found < n_tried)
    turn = whitening @ vectors[:, :found]
    return _Iterate(spectrum, combine(turn.T / setting.n_steps, cross, setting.dtype), turn)


def _encoder(setting: Setting, iterate: _Iterate) -> Array:
    """Return the filters that give these patterns' scores at about unit variance."""
    encoder = iterate.patterns / iterate.spectrum.variances[:, None].astype(setting.dtype)
    encoder *= (setting.scale**2).astype(setting.dtype)
    return encoder
