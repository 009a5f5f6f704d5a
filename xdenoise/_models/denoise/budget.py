"""What a call will hold at its peak, from shapes alone, so that it can be refused before a read."""

import math
import operator
from collections.abc import Sequence

from xdenoise._models.denoise.fit import choose_solver
from xdenoise._models.denoise.solvers import randomized, wide
from xdenoise._models.denoise.types import Recipe
from xdenoise._runtime.layout import Stack
from xdenoise._runtime.limits import require_memory


def require_room(stacks: Sequence[Stack], recipe: Recipe) -> None:
    """Raise unless the patterns of all the stacks stay within the memory limit."""
    names = ", ".join(stack.name for stack in stacks)
    sizes = [_n_patterns(stack, recipe.n_scores) * stack.n_cells for stack in stacks]
    n_fits = [math.prod(stack.label_shape) for stack in stacks]
    # Every fit keeps its patterns, and the one that is being rotated has three more copies.
    require_memory(
        sum(map(operator.mul, sizes, n_fits)) + 3 * max(sizes, default=0),
        f"The patterns over the cells of {names}",
        "Coarsen the grid, or fit it region by region"
        + ("." if recipe.n_scores is not None else ", or use the canonical estimator."),
    )


def _n_patterns(stack: Stack, n_scores: int | None) -> int:
    short = min(stack.n_time, stack.n_cells)
    if n_scores is None and choose_solver(stack, n_scores) is wide.solve:
        return short
    return min(randomized.width(stack.n_time, stack.n_cells, n_scores), short)
