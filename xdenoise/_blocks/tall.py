"""The solver for few cells: their `n × n` covariance, then the moments of the scores."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xdenoise._blocks import components, gap_fit, gaps, survey
from xdenoise._blocks.components import Problem, Reduction, Setting, score_work, survey_work
from xdenoise._blocks.eigen import decompose
from xdenoise._blocks.passes import Pass, Reads
from xdenoise._blocks.scores import ScorePass, to_moments
from xdenoise._estimators.types import Array, Spectrum

NAME = "tall"
_Encode = Callable[[int], Array]


def solve(problem: Problem) -> Reads[Reduction]:
    """Reduce a panel in two reads, or seven if it has gaps."""
    panel = problem.panel
    found = yield Pass(panel, survey_work(problem, survey.with_covariance))
    setting = components.settle(problem, found.cells, found.n_steps)
    if not setting.cells.squares.any():
        return components.constant(NAME, setting)

    mean, model = setting.mean, None
    if found.product is not None:
        covariance = found.product.value() / found.n_steps
    else:
        mean, covariance = yield from _filled_moments(problem, setting, gaps.mean_only(mean))
        model = _gap_model(setting, mean, covariance, *_decompose(setting, covariance, 0))
        model = yield from gap_fit.refine(panel, setting, model)
        mean, covariance = yield from _filled_moments(problem, setting, model)
        model = replace(model, mean=mean)  # as when the fit is applied

    spectrum, encode = _decompose(setting, covariance, problem.recipe.n_scores)
    plan = problem.plan(spectrum)
    encoder = encode(plan.n_scores)
    # In memory, keeping the scores saves the pass that would compute the factors.
    kept = not panel.stack.lazy and not panel.label
    store = np.empty((panel.stack.n_steps, len(encoder)), setting.dtype) if kept else None
    scores = ScorePass(setting.centring(mean, model), encoder, setting.scale, plan, store=store)
    sums, _ = yield Pass(panel, score_work(scores))

    # Rounding leaves the weakest scores short of white. A triangular mend keeps their order.
    root = np.linalg.cholesky(sums.lagged.sums[0] / setting.n_steps)
    turn = np.linalg.inv(root).T
    return Reduction(
        NAME,
        setting,
        mean,
        np.diag(covariance),
        model or _gap_model(setting, mean, covariance, spectrum, encode),
        to_moments(sums, turn, spectrum, plan),
        lambda rows: rows @ turn.T @ encoder,
        root.T @ encoder @ covariance,
        None if store is None else lambda rows: store @ (turn @ rows.T).astype(store.dtype),
    )


def _filled_moments(
    problem: Problem, setting: Setting, model: gaps.GapModel
) -> Reads[tuple[Array, Array]]:
    """Return the mean and the covariance of the panel as `model` fills it."""
    filling = setting.centring(model.mean, model)
    found = yield Pass(problem.panel, survey_work(problem, survey.with_covariance, filling))
    return model.mean + found.cells.mean, found.product.value() / found.n_steps


def _decompose(
    setting: Setting, covariance: Array, expected: int | None
) -> tuple[Spectrum, _Encode]:
    """Return the spectrum, and a function that gives the encoder of so many leading scores."""
    # Cells that do not vary stay out of LAPACK, which would leave rounding error in them.
    used = (setting.scale > 0) & (setting.cells.squares > 0)
    scale = setting.scale[used]
    scaled = covariance[np.ix_(used, used)] * np.outer(scale, scale)
    values, leading = decompose(scaled, expected)
    spectrum = setting.spectrum(values, np.trace(scaled))

    def encode(count: int) -> Array:
        encoder = np.zeros((count, len(covariance)))
        encoder[:, used] = leading(count).T * scale
        return encoder / np.sqrt(spectrum.variances[:count, None])

    return spectrum, encode


def _gap_model(
    setting: Setting, mean: Array, covariance: Array, spectrum: Spectrum, encode: _Encode
) -> gaps.GapModel:
    patterns = encode(gap_fit.n_modes(spectrum)) @ covariance
    return gap_fit.from_components(setting, mean, patterns, spectrum)
