"""The solver for any shape: subspace iteration from seeded random series.

A block holds every cell of its steps, so one read gives both the scores `Z = Y E'` and the
regression `Z'Y`: a whole power iteration (Halko, Martinsson and Tropp, 2011).
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from xdenoise._blocks import components, survey
from xdenoise._blocks.components import Problem, Reduction, Setting, score_work, survey_work
from xdenoise._blocks.layout import strips
from xdenoise._blocks.passes import Pass, Reads
from xdenoise._blocks.scores import CrossSums, ScorePass, to_moments
from xdenoise._estimators.dimension import count_above_noise
from xdenoise._estimators.subspaces import eigh_descending
from xdenoise._estimators.types import Array, Spectrum

NAME = "randomized"
_ROUNDS = 3
_MOST_ROUNDS_WITH_GAPS = 12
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
    """Reduce a panel in four reads, or more if it has gaps."""
    found = yield _probe(problem, None)
    setting = components.settle(problem, found.cells, found.n_steps)
    if not setting.cells.squares.any():
        return components.constant(NAME, setting)
    if found.product is None:
        return (yield from solve_with_gaps(problem, setting))
    iteration = _iterate(problem, setting, found.product, _ROUNDS, filled=False)
    del found
    return (yield from iteration)


def solve_with_gaps(problem: Problem, setting: Setting) -> Reads[Reduction]:
    """Start from gaps at their cells' means, and improve the fill with every iteration."""
    # Each round leaves about the missing share of the error in a cell's pattern.
    counts = setting.cells.count
    missing = max(1 - np.quantile(counts[counts > 1], 0.1) / setting.n_steps, 0.01)
    rounds = min(_ROUNDS + math.ceil(math.log(0.01) / math.log(missing)), _MOST_ROUNDS_WITH_GAPS)
    found = yield _probe(problem, setting)
    iteration = _iterate(problem, setting, found.product, rounds, filled=True)
    del found
    return (yield from iteration)


def _probe(problem: Problem, setting: Setting | None) -> Pass:
    stack = problem.panel.stack
    kernel = partial(
        survey.with_probes, width(stack.n_steps, stack.n_cells, problem.recipe.n_scores)
    )
    filling = None
    if setting is not None:
        model = components.mean_only(setting.mean)
        filling = setting.centring(model.mean, model)
    return Pass(problem.panel, survey_work(problem, kernel, filling), heavy=True)


def _iterate(
    problem: Problem, setting: Setting, sketch: Array, rounds: int, *, filled: bool
) -> Reads[Reduction]:
    mean, variance = setting.mean, setting.cells.variance
    model = components.mean_only(mean) if filled else None
    n_tried = len(sketch)
    whitening = np.eye(n_tried) / np.sqrt(setting.n_steps * n_tried)
    iterate = _rotate(setting, sketch, whitening, variance, n_tried)
    del sketch
    encoder = _encoder(setting, iterate)
    for remaining in reversed(range(rounds)):
        plan = None if remaining else problem.plan(iterate.spectrum)
        del iterate
        kernel = ScorePass(setting.centring(mean, model), encoder, setting.scale, plan, True)
        sums, regression = yield Pass(problem.panel, score_work(kernel), heavy=True)
        if filled:
            variance = regression.squares / setting.n_steps
        iterate = _rotate(
            setting, regression.cross, _whiten(setting, regression), variance, n_tried
        )
        if filled and remaining:
            mean = mean + regression.total / setting.n_steps
            model = components.gap_model(setting, mean, iterate.patterns, iterate.spectrum)
        del kernel, regression
        if remaining:
            earlier, encoder = encoder, _encoder(setting, iterate)
            if remaining > 1 and _is_crowded(iterate):
                # The step before spans new directions, as in a block Krylov method.
                encoder = np.concatenate([encoder, earlier])
            del earlier

    assert plan is not None
    spectrum, turn = iterate.spectrum, iterate.turn[:, : plan.n_scores]
    return Reduction(
        NAME,
        setting,
        mean,
        variance,
        components.gap_model(setting, mean, iterate.patterns, spectrum),
        to_moments(sums, turn, spectrum, plan),
        _combine(turn.T, encoder, np.dtype(float)),
        iterate.patterns[: plan.n_scores].astype(float),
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
    gram = np.zeros((len(cross), len(cross)))
    for cells in strips(cross):
        scaled = cross[:, cells] * (setting.scale[cells] / setting.n_steps)
        gram += scaled @ scaled.T
    values, vectors = eigh_descending(whitening.T @ gram @ whitening)
    total = float(variance @ setting.scale**2)
    found = len(setting.spectrum(values, total).variances)
    # Random series that found fewer directions than they could have found them all.
    spectrum = setting.spectrum(values, total, complete=found < n_tried)
    turn = whitening @ vectors[:, :found]
    return _Iterate(spectrum, _combine(turn.T / setting.n_steps, cross, setting.dtype), turn)


def _encoder(setting: Setting, iterate: _Iterate) -> Array:
    """Return the filters that give these patterns' scores at about unit variance."""
    encoder = iterate.patterns / iterate.spectrum.variances[:, None].astype(setting.dtype)
    encoder *= (setting.scale**2).astype(setting.dtype)
    return encoder


def _combine(weights: Array, rows: Array, dtype: np.dtype[np.floating]) -> Array:
    """Return `weights @ rows`, computed in float64 without a float64 copy of `rows`."""
    combined = np.empty((len(weights), rows.shape[1]), dtype)
    for cells in strips(rows):
        combined[:, cells] = weights @ rows[:, cells]
    return combined
