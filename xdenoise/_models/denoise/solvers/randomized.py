"""The solver for any shape: subspace iteration from seeded random series.

A block holds every cell of its steps, so one read gives both the scores `Z = Y E'` and the
regression `Z'Y`: a whole power iteration (Halko, Martinsson and Tropp, 2011).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.gaps import filling
from xdenoise._models.denoise.solvers import reduction, tall
from xdenoise._models.denoise.solvers.reduction import PanelSummary, Problem, Reduction, score_work
from xdenoise._models.denoise.stats.dimension import (
    MOST_WORKING_SCORES,
    STEPS_PER_SCORE,
    count_above_noise,
)
from xdenoise._models.denoise.stats.subspaces import eigh_descending
from xdenoise._models.denoise.sums import first_pass
from xdenoise._models.denoise.sums.scores import CrossSums, ScorePass, to_moments
from xdenoise._models.denoise.types import EigenSpectrum
from xdenoise._runtime.layout import SUM_VALUES, combine_rows, gram, steps_per_block
from xdenoise._runtime.passes import Pass, Work

NAME = "randomized"
_ROUNDS = 3
"""Power iterations. With them the error is within 5% of an exact solver's."""
_SPARE = 16
"""Series beyond those that are wanted, since the last ones converge slowest."""
USUAL_WIDTH = MOST_WORKING_SCORES + _SPARE
"""Enough for the canonical estimator."""
_NARROWEST = 2 * _SPARE
"""On the largest grids, where the patterns pass `SUM_VALUES` even so."""
_WIDEST = 512
"""Beyond it, a pass costs more than an exact solver's at the largest size that those take."""
_PROBED_STEPS = 1024
"""The fewest in a block of the first pass, since each one's product must be centred and merged."""


@dataclass(frozen=True)
class _Iterate:
    """Orthogonal patterns, and the rotation of the last pass's scores that they belong to."""

    spectrum: EigenSpectrum
    patterns: Array
    rotation: Array


def width(n_time: int, n_cells: int, wanted: int | None) -> int:
    """Return how many random series to start from."""
    affordable = max(SUM_VALUES // n_cells, _NARROWEST)
    if wanted is None:
        count = min(_WIDEST, 2 * affordable)
    else:
        count = max(min(USUAL_WIDTH, affordable), wanted + _SPARE)
    everything = min(n_time, n_cells) + 2
    return everything if everything <= max(count, min(2 * count, affordable)) else count


def solve_or_hand_over(problem: Problem) -> reduction.Solved:
    """Reduce a panel in four reads: the last two by `tall`, if many components stand out."""
    return solve(problem, hand_over=True)


def solve(problem: Problem, *, hand_over: bool = False) -> reduction.Solved:
    """Reduce a panel in four reads."""
    stack = problem.panel.stack
    n_tried = width(stack.n_time, stack.n_cells, problem.recipe.n_scores)
    kernel = partial(first_pass.with_probes, n_tried, stack.precision, stack.name)
    work = Work(kernel, first_pass.merge, max(steps_per_block(stack.n_cells), _PROBED_STEPS))
    found = yield Pass(problem.panel, work, heavy=True)
    summary = reduction.summarize_panel(problem, found.cells, found.times)
    if (outcome := reduction.early_end(NAME, problem, summary)) is not None:
        return outcome

    whitening = np.eye(n_tried) / np.sqrt(summary.n_steps * n_tried)
    iterate = _rotate(summary, found.about(summary.lines), whitening, n_tried)
    del found  # its product is as large as the patterns
    encoder = _encoder(summary, iterate)
    for remaining in reversed(range(_ROUNDS)):
        # The scores are rotated after the pass, so all their cross-products are needed.
        plan = None if remaining else replace(problem.plan(iterate.spectrum), n_crossed=None)
        sketcher = problem.sketcher(summary, plan.n_scores if plan else 0)
        del iterate
        work = score_work(
            ScorePass(summary.centring, encoder, summary.scale, plan, sketcher, regress=True)
        )
        sums, regression = yield Pass(problem.panel, work, heavy=True)
        whitening = _whiten(summary, regression)
        iterate = _rotate(summary, regression.cross, whitening, n_tried)
        del work, regression
        if remaining > 1 and _is_crowded(iterate):
            if hand_over:
                return (yield from tall.solve(problem))
            # The step before spans further directions, as in a block Krylov method.
            encoder = np.concatenate([_encoder(summary, iterate), encoder])
        elif remaining:
            encoder = _encoder(summary, iterate)

    assert plan is not None
    spectrum, rotation = iterate.spectrum, iterate.rotation[:, : plan.n_scores]
    return Reduction(
        NAME,
        summary,
        filling.from_components(summary, iterate.patterns, spectrum),
        to_moments(sums, rotation, spectrum, plan),
        lambda rows: combine_rows(rows @ rotation.T, encoder),
        iterate.patterns[: plan.n_scores],
        sketcher.join(sums.sketch, rotation),
    )


def _is_crowded(iterate: _Iterate) -> bool:
    """Whether so many components stand out that more would be used, and there is room for them."""
    spectrum, found = iterate.spectrum, len(iterate.patterns)
    useful = min(count_above_noise(spectrum), spectrum.n_steps // STEPS_PER_SCORE)
    room = 2 * found <= _WIDEST and 2 * iterate.patterns.size <= SUM_VALUES
    return not spectrum.complete and useful > found - _SPARE and room


def _whiten(summary: PanelSummary, regression: CrossSums) -> Array:
    """Return the matrix that makes a pass's scores uncorrelated with unit variance."""
    covariance = regression.scores / summary.n_steps
    size = np.sqrt(np.diag(covariance))
    values, vectors = eigh_descending(covariance / np.outer(size, size))
    kept = values > 100 * summary.negligible * values[0]
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]


def _rotate(summary: PanelSummary, cross: Array, whitening: Array, n_tried: int) -> _Iterate:
    """Rotate the whitened scores so that their patterns are orthogonal (Rayleigh–Ritz)."""
    products = gram(cross, summary.scale / summary.n_steps)
    values, vectors = eigh_descending(whitening.T @ products @ whitening)
    total = float(summary.variance @ summary.scale**2)
    found = len(summary.spectrum(values, total).variances)
    # Random series that found fewer directions than they could have found them all.
    spectrum = summary.spectrum(values, total, complete=found < n_tried)
    rotation = whitening @ vectors[:, :found]
    return _Iterate(
        spectrum, combine_rows(rotation.T / summary.n_steps, cross, summary.dtype), rotation
    )


def _encoder(summary: PanelSummary, iterate: _Iterate) -> Array:
    """Return the filters that give these patterns' scores at about unit variance."""
    encoder = iterate.patterns / iterate.spectrum.variances[:, None].astype(summary.dtype)
    encoder *= (summary.scale**2).astype(summary.dtype)
    return encoder
