"""Reduce a panel whose lines dwarf the rest: subtract them, and let its solver start again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from xdenoise._models.denoise.solvers import reduction
from xdenoise._models.denoise.solvers.reduction import PanelSummary, Problem, Reduction, Solved
from xdenoise._models.denoise.sums.anomalies import Lines
from xdenoise._runtime.layout import Panel, Stack
from xdenoise._runtime.passes import Passes
from xdenoise._runtime.threads import GRAPH_LOCK

NAME = "lines"
_ROUNDINGS = 8
"""What is left beside the lines counts as nothing, if it is within so many of their last digits."""


def solve(
    solver: Callable[[Problem], Solved], problem: Problem, first: PanelSummary
) -> Passes[Reduction]:
    """Return the reduction that `solver` would have found without rounding error."""
    assert first.lines is not None
    panel = _less(problem.panel, first.lines)
    rest = yield from solver(replace(problem, panel=panel, units=first.units))
    digit = _ROUNDINGS * np.finfo(problem.panel.stack.result_dtype).eps
    if (
        not isinstance(rest, Reduction)
        or rest.summary.variance @ first.scale**2 < digit**2 * first.in_lines
    ):
        only_lines = replace(first, variance=0 * first.variance)
        return reduction.without_anomalies(NAME, problem, only_lines)
    assert rest.summary.lines is not None
    lines = replace(first.lines, slopes=first.lines.slopes + rest.summary.lines.slopes)
    cells = replace(first.cells, mean=rest.summary.cells.mean)
    return replace(rest, summary=replace(rest.summary, cells=cells, lines=lines))


def _less(panel: Panel, lines: Lines) -> Panel:
    """Return the panel less the lines, in float64: a copy in memory, or lazily on dask."""
    stack = panel.stack
    slopes = lines.slopes.reshape(stack.space_shape)
    ramp: Any = lines.ramp(np.arange(stack.n_time)).reshape(-1, *[1] * slopes.ndim)
    with GRAPH_LOCK:
        values = stack.data[panel.label]
        if stack.lazy:
            import dask.array

            ramp = dask.array.from_array(ramp, (values.chunks[0], *ramp.shape[1:]))
            slopes = dask.array.from_array(slopes, values.chunks[1:])
        return Panel(Stack(values - ramp * slopes, 0, stack.name), ())
