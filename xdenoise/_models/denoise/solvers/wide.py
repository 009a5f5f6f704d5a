"""The solver for few steps: their `T × T` Gram matrix, then one pass to lift the scores."""

import operator
from dataclasses import dataclass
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
from xdenoise._models.denoise.sums.cells import Cells, Times, centre, has_gaps, side_by_side
from xdenoise._models.denoise.sums.lagged import LaggedSums
from xdenoise._models.denoise.sums.scores import score_sums, to_moments
from xdenoise._models.denoise.sums.sketch import Sketcher
from xdenoise._runtime import layout
from xdenoise._runtime.layout import Block
from xdenoise._runtime.passes import Pass, Work

NAME = "wide"
_Positions = NDArray[np.intp]
_Lifted = tuple[list[tuple[_Positions, Array]], Array]
"""Some cells' patterns, and what those cells add to the sketch."""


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
    scaling = (problem.weights, problem.units, problem.standardize)
    kernel = partial(_gram, *scaling, stack.precision, stack.name)
    gram = yield Pass(problem.panel, Work(kernel, operator.add, None))
    order = np.argsort(np.concatenate([positions for positions, _ in gram.cells]))
    cells = side_by_side([part for _, part in gram.cells], order)
    summary = reduction.summarize_panel(problem, cells, Times.of(gram.present))
    if (outcome := reduction.early_end(NAME, problem, summary)) is not None:
        return outcome

    # Centring the Gram matrix on both sides removes whatever shift each cell had, and its line.
    product, present, n_steps = np.asarray(gram.product, float), gram.present, summary.n_steps
    lines = [summary.lines.ramp(np.arange(stack.n_time))] if summary.lines else []
    terms = np.array([present, *lines]) * present / np.sqrt(n_steps)
    product = product - terms.T @ (terms @ product)
    product -= (product @ terms.T) @ terms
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
    sums = score_sums(scores[:, : plan.n_scores], present, summed, plan, ())

    sketcher = problem.sketcher(summary, plan.n_scores)
    lift = partial(_lift, (scores / n_steps).astype(summary.dtype), summary.centring, sketcher)
    parts, over_space = yield Pass(problem.panel, Work(lift, _add_lifted, None))
    patterns = np.empty((width, stack.n_cells), summary.dtype)
    while parts:
        positions, part = parts.pop()
        run = positions[-1] - positions[0] + 1 == len(positions)
        patterns[:, slice(positions[0], positions[-1] + 1) if run else positions] = part
    model = filling.from_components(summary, patterns, spectrum)
    patterns = patterns[: plan.n_scores]
    # Dividing by the variances would do, but for rounding, which leaks strong scores into weak.
    inverse = np.linalg.inv(layout.gram(patterns, summary.scale))
    piece = sketcher.piece(present, scores[:, : plan.n_scores], over_space, 0)
    return Reduction(
        NAME,
        summary,
        model,
        to_moments(sums, np.eye(plan.n_scores), spectrum, plan),
        lambda rows: layout.combine_rows(rows @ inverse, patterns) * summary.scale**2,
        patterns,
        sketcher.join((piece,), np.eye(plan.n_scores)),
    )


def _gram(
    weights: Array | None,
    units: Array | None,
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
    if weights is not None or units is not None or standardize:
        local = None if weights is None else weights[positions]
        own = (
            reduction.cell_units(cells.variance, standardize) if units is None else units[positions]
        )
        scale = reduction.cell_scale(own, local)
        size = float((scale * np.sqrt(cells.variance)).max()) or 1.0
        values = values * (scale / size).astype(values.dtype)
    product = values @ values.T
    return _Gram(
        product if size == 1 else np.multiply(product, size**2, dtype=float),
        centred.present,
        ((positions, cells),),
    )


def _lift(
    scores: Array, centring: Centring, sketcher: Sketcher, block: Block, positions: _Positions
) -> _Lifted:
    values, _ = centring(block, positions)
    return [(positions, scores.T @ values)], sketcher.over_space(values, positions)


def _add_lifted(one: _Lifted, other: _Lifted) -> _Lifted:
    return one[0] + other[0], one[1] + other[1]
