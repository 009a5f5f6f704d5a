"""The solver for few steps: their `T × T` Gram matrix, then one pass to lift the scores."""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array
from xdenoise._models.denoise.gaps import filling
from xdenoise._models.denoise.solvers import reduction
from xdenoise._models.denoise.solvers.reduction import Problem, Reduction
from xdenoise._models.denoise.stats.subspaces import eigh_descending
from xdenoise._models.denoise.sums.anomalies import Centring, Mask
from xdenoise._models.denoise.sums.cells import Cells, centre, has_gaps, side_by_side
from xdenoise._models.denoise.sums.lagged import LaggedSums
from xdenoise._models.denoise.sums.scores import score_sums, to_moments
from xdenoise._runtime import layout
from xdenoise._runtime.layout import Block
from xdenoise._runtime.passes import Pass, Work

NAME = "wide"
_Positions = NDArray[np.intp]


@dataclass(frozen=True)
class _Gram:
    """The sums over a set of cells."""

    product: Array
    """Of the scaled cells, each about its own shift."""
    present: Mask
    cells: tuple[tuple[_Positions, Cells], ...]

    def __add__(self, other: "_Gram") -> "_Gram":
        return _Gram(
            np.add(self.product, other.product, dtype=float),
            self.present | other.present,
            self.cells + other.cells,
        )


def solve(problem: Problem) -> reduction.Solved:
    """Reduce a panel in two reads."""
    stack = problem.panel.stack
    kernel = partial(_gram, problem.weights, problem.standardize, stack.precision, stack.name)
    gram = yield Pass(problem.panel, Work(kernel, operator.add, None))
    order = np.argsort(np.concatenate([positions for positions, _ in gram.cells]))
    cells = side_by_side([part for _, part in gram.cells])
    cells = Cells(cells.count[order], cells.mean[order], cells.squares[order], cells.extremes)
    summary = reduction.summarize_panel(problem, cells, int(gram.present.sum()))
    if summary.needs_filling:
        return summary
    if not cells.squares.any():
        return reduction.constant(NAME, summary)

    # Centring the Gram matrix on both sides removes whatever shift each cell had.
    product, present, n_steps = np.asarray(gram.product, float), gram.present, summary.n_steps
    product = product - np.outer(present, product.sum(axis=0) / n_steps)
    product -= np.outer(product.sum(axis=1) / n_steps, present)
    del gram
    values, vectors = eigh_descending(product)
    spectrum = summary.spectrum(values / n_steps, np.trace(product) / n_steps)
    plan = problem.plan(spectrum)
    width = max(plan.n_scores, filling.n_modes(spectrum))
    scores = vectors[:, :width] * (np.sqrt(n_steps) * present[:, None])
    traces = np.array([np.trace(product, lag) for lag in range(plan.max_damped_lag + 1)])
    del product, vectors
    no_rows = np.empty((0, 0))
    summed = LaggedSums(traces, no_rows, no_rows, tuple(range(len(traces))))
    sums = score_sums(scores[:, : plan.n_scores], present, summed, plan)

    lift = partial(_lift, (scores / n_steps).astype(summary.dtype), summary.centring)
    parts = yield Pass(problem.panel, Work(lift, operator.add, None))
    patterns = np.empty((width, stack.n_cells), summary.dtype)
    while parts:
        positions, part = parts.pop()
        run = positions[-1] - positions[0] + 1 == len(positions)
        patterns[:, slice(positions[0], positions[-1] + 1) if run else positions] = part
    model = filling.from_components(summary, patterns, spectrum)
    patterns = patterns[: plan.n_scores]
    # Dividing by the variances would do, but for rounding, which leaks strong scores into weak.
    inverse = np.linalg.inv(layout.gram(patterns, summary.scale))
    kept = np.where(present[:, None], scores[:, : plan.n_scores], np.nan)
    return Reduction(
        NAME,
        summary,
        model,
        to_moments(sums, np.eye(plan.n_scores), spectrum, plan),
        lambda rows: layout.combine_rows(rows @ inverse, patterns) * summary.scale**2,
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
    if has_gaps(cells.count, int(centred.present.sum())):  # the product would go unused
        return _Gram(np.zeros((1, 1)), centred.present, ((positions, cells),))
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
    values, _ = replace(centring, mean=centring.mean[positions])(block)
    return [(positions, scores.T @ values)]
