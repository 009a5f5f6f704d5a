"""What a call will hold at its peak, from shapes alone, so that it can be refused before a read."""

import math
from collections.abc import Sequence

from xdenoise._blocks.runtime.layout import Stack
from xdenoise._blocks.runtime.limits import require_memory
from xdenoise._estimators.types import Recipe


def require_room(stacks: Sequence[Stack], recipe: Recipe | None, unread_bytes: int = 0) -> None:
    """Raise unless fitting and denoising all the stacks stays within the memory limit.

    Without a `recipe`, a saved fit is applied. `unread_bytes` is the input that is not on dask and
    must still be loaded. No values are read, so a stack's data may be a broadcast scalar.
    """
    results = sum(
        math.prod(stack.data.shape) * stack.result_dtype.itemsize
        for stack in stacks
        if not stack.lazy
    )
    names = ", ".join(stack.name for stack in stacks)
    require_memory(
        (unread_bytes + results) / 8,
        f"Denoising {names} in memory",
        'Open the file with chunks={"time": "auto"}, or call .chunk(), and the result is lazy.',
    )
    if recipe is not None:
        from xdenoise._blocks.fit import choose_solver

        for stack in stacks:
            choose_solver(stack, recipe.n_scores)
