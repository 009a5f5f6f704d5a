"""The solver for few cells: their `n × n` covariance, then the moments of the scores."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xdenoise._blocks.gaps import factor_model, gap_fit
from xdenoise._blocks.runtime.passes import Pass, Passes
from xdenoise._blocks.solvers import reduction
from xdenoise._blocks.solvers.eigen import decompose
from xdenoise._blocks.solvers.reduction import (
    PanelSummary,
    Problem,
    Reduction,
    first_pass_work,
    score_work,
)
from xdenoise._blocks.sums import first_pass
from xdenoise._blocks.sums.scores import ScorePass, to_moments
from xdenoise._estimators.types import Array, EigenSpectrum

NAME = "tall"
_Encode = Callable[[int], Array]


def solve(problem: Problem) -> Passes[Reduction]:
    """Reduce a panel in two reads, or seven if it has gaps."""
    panel = problem.panel
    found = yield Pass(panel, first_pass_work(problem, first_pass.with_covariance))
    summary = reduction.summarize_panel(problem, found.cells, found.n_steps)
    if not summary.cells.squares.any():
        return reduction.constant(NAME, summary)

    mean, model = summary.mean, None
    if found.product is not None:
        covariance = found.product.value() / found.n_steps
    else:
        mean, covariance = yield from _filled_moments(
            problem, summary, factor_model.mean_only(mean)
        )
        model = _gap_model(summary, mean, covariance, *_decompose(summary, covariance, 0))
        model = yield from gap_fit.refine(panel, summary, model)
        mean, covariance = yield from _filled_moments(problem, summary, model)
        model = replace(model, mean=mean)  # as when the fit is applied

    spectrum, encode = _decompose(summary, covariance, problem.recipe.n_scores)
    plan = problem.plan(spectrum)
    encoder = encode(plan.n_scores)
    # In memory, keeping the scores saves the pass that would compute the factors.
    kept = not panel.stack.lazy and not panel.label
    store = np.empty((panel.stack.n_time, len(encoder)), summary.dtype) if kept else None
    scores = ScorePass(summary.centring(mean, model), encoder, summary.scale, plan, store=store)
    sums, _ = yield Pass(panel, score_work(scores))

    # Rounding leaves the weakest scores short of white. A triangular mend keeps their order.
    root = np.linalg.cholesky(sums.lagged.sums[0] / summary.n_steps)
    rotation = np.linalg.inv(root).T
    return Reduction(
        NAME,
        summary,
        mean,
        np.diag(covariance),
        model or _gap_model(summary, mean, covariance, spectrum, encode),
        to_moments(sums, rotation, spectrum, plan),
        lambda rows: rows @ rotation.T @ encoder,
        root.T @ encoder @ covariance,
        None if store is None else lambda rows: store @ (rotation @ rows.T).astype(store.dtype),
    )


def _filled_moments(
    problem: Problem, summary: PanelSummary, model: factor_model.GapModel
) -> Passes[tuple[Array, Array]]:
    """Return the mean and the covariance of the panel as `model` fills it."""
    filling = summary.centring(model.mean, model)
    found = yield Pass(problem.panel, first_pass_work(problem, first_pass.with_covariance, filling))
    return model.mean + found.cells.mean, found.product.value() / found.n_steps


def _decompose(
    summary: PanelSummary, covariance: Array, expected: int | None
) -> tuple[EigenSpectrum, _Encode]:
    """Return the spectrum, and a function that gives the encoder of so many leading scores."""
    # Cells that do not vary stay out of LAPACK, which would leave rounding error in them.
    used = (summary.scale > 0) & (summary.cells.squares > 0)
    scale = summary.scale[used]
    scaled = covariance[np.ix_(used, used)] * np.outer(scale, scale)
    values, leading = decompose(scaled, expected)
    spectrum = summary.spectrum(values, np.trace(scaled))

    def encode(count: int) -> Array:
        encoder = np.zeros((count, len(covariance)))
        encoder[:, used] = leading(count).T * scale
        return encoder / np.sqrt(spectrum.variances[:count, None])

    return spectrum, encode


def _gap_model(
    summary: PanelSummary, mean: Array, covariance: Array, spectrum: EigenSpectrum, encode: _Encode
) -> factor_model.GapModel:
    patterns = encode(gap_fit.n_modes(spectrum)) @ covariance
    return gap_fit.from_components(summary, mean, patterns, spectrum)
