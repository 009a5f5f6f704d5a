"""The solver for few steps: their `T × T` Gram matrix, then one pass to lift the scores."""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._blocks.gaps import gap_fit
from xdenoise._blocks.runtime import layout
from xdenoise._blocks.runtime.layout import Block
from xdenoise._blocks.runtime.passes import Pass, Passes, Work
from xdenoise._blocks.solvers import randomized, reduction
from xdenoise._blocks.solvers.eigen import decompose
from xdenoise._blocks.solvers.reduction import Problem, Reduction
from xdenoise._blocks.sums.cells import Cells, centre, has_gaps, side_by_side
from xdenoise._blocks.sums.lagged import LaggedSums
from xdenoise._blocks.sums.scores import Centring, score_sums, to_moments
from xdenoise._estimators.types import Array

NAME = "wide"
_Positions = NDArray[np.intp]


@dataclass(frozen=True)
class _Gram:
    """The sums over a set of cells."""

    product: Array
    """Of the scaled cells, each about its own shift."""
    present: NDArray[np.bool_]
    cells: tuple[tuple[_Positions, Cells], ...]

    def __add__(self, other: "_Gram") -> "_Gram":
        return _Gram(
            np.add(self.product, other.product, dtype=float),
            self.present | other.present,
            self.cells + other.cells,
        )


def solve(problem: Problem) -> Passes[Reduction]:
    """Reduce a panel in two reads. Gaps are filled step by step, so they need another solver."""
    stack = problem.panel.stack
    kernel = partial(_gram, problem.weights, problem.standardize, stack.precision, stack.name)
    gram = yield Pass(problem.panel, Work(kernel, operator.add, None))
    order = np.argsort(np.concatenate([positions for positions, _ in gram.cells]))
    cells = side_by_side([part for _, part in gram.cells])
    cells = Cells(cells.count[order], cells.mean[order], cells.squares[order], cells.extremes)
    summary = reduction.summarize_panel(problem, cells, int(gram.present.sum()))
    if not cells.squares.any():
        return reduction.constant(NAME, summary)
    if has_gaps(cells.count, summary.n_steps):
        return (yield from randomized.solve_with_gaps(problem, summary))

    # Centring the Gram matrix on both sides removes whatever shift each cell had.
    product, present, n_steps = np.asarray(gram.product, float), gram.present, summary.n_steps
    product = product - np.outer(present, product.sum(axis=0) / n_steps)
    product -= np.outer(product.sum(axis=1) / n_steps, present)
    del gram
    values, leading = decompose(product, problem.recipe.n_scores)
    spectrum = summary.spectrum(values / n_steps, np.trace(product) / n_steps)
    plan = problem.plan(spectrum)
    width = max(plan.n_scores, gap_fit.n_modes(spectrum))
    scores = leading(width) * (np.sqrt(n_steps) * present[:, None])
    traces = np.array([np.trace(product, lag) for lag in range(plan.max_damped_lag + 1)])
    del product, leading
    no_rows = np.empty((0, 0))
    sums = score_sums(
        scores[:, : plan.n_scores], present, LaggedSums(traces, no_rows, no_rows), plan
    )

    mean = summary.mean
    lift = partial(_lift, (scores / n_steps).astype(summary.dtype), summary.centring(mean))
    parts = yield Pass(problem.panel, Work(lift, operator.add, None))
    patterns = np.empty((width, stack.n_cells), summary.dtype)
    while parts:
        positions, part = parts.pop()
        run = positions[-1] - positions[0] + 1 == len(positions)
        patterns[:, slice(positions[0], positions[-1] + 1) if run else positions] = part
    model = gap_fit.from_components(summary, mean, patterns, spectrum)
    patterns = patterns[: plan.n_scores]
    # Dividing by the variances would do, but for rounding, which leaks strong scores into weak.
    inverse = np.linalg.inv(layout.gram(patterns, summary.scale))
    kept = np.where(present[:, None], scores[:, : plan.n_scores], np.nan)
    return Reduction(
        NAME,
        summary,
        mean,
        cells.variance,
        model,
        to_moments(sums, np.eye(plan.n_scores), spectrum, plan),
        lambda rows: layout.combine(rows @ inverse, patterns) * summary.scale**2,
        patterns,
        None if problem.panel.label else lambda rows: kept @ rows.T,
    )


def _gram(
    weights: Array | None,
    standardize: bool,
    precision: np.dtype[Any],
    name: str,
    block: Block,
    positions: _Positions,
) -> _Gram:
    centred = centre(block, precision, name)
    values, cells, size = centred.values, centred.cells(), 1.0
    if weights is not None or standardize:
        local = None if weights is None else weights[positions]
        scale = reduction.cell_scale(cells.variance, local, standardize)
        size = float((scale * np.sqrt(cells.variance)).max()) or 1.0
        values = values * (scale / size).astype(values.dtype)
    product = values @ values.T
    return _Gram(
        product if size == 1 else np.multiply(product, size**2, dtype=float),
        centred.present,
        ((positions, cells),),
    )


def _lift(
    scores: Array, centring: Centring, block: Block, positions: _Positions
) -> list[tuple[_Positions, Array]]:
    read = replace(centring, mean=centring.mean[positions]).reader(block)
    patterns = np.zeros((scores.shape[1], len(positions)), scores.dtype)
    for steps, cells in layout.patches(block):
        patterns[:, cells] += scores[steps].T @ read(steps, cells)[0]
    return [(positions, patterns)]
