"""The stated limit on what a call may hold, checked before anything is allocated."""

import math
from collections.abc import Sequence

from xdenoise._runtime.layout import Stack

MEMORY_LIMIT = 32 * 2**30
"""In bytes. It is fixed, so that a call is refused or not whatever machine makes it."""


def require_memory(n_values: float, purpose: str, alternative: str) -> None:
    """Raise if `n_values` float64 numbers pass the limit."""
    if 8 * n_values > MEMORY_LIMIT:
        from dask.utils import format_bytes

        raise ValueError(
            f"{purpose} would need {format_bytes(int(8 * n_values))} of memory, above the limit "
            f"of {format_bytes(MEMORY_LIMIT)}. {alternative}"
        )


def require_room(
    stacks: Sequence[Stack], unread_bytes: int = 0, *, n_results: int = 1, n_flags: int = 0
) -> None:
    """Raise unless so many results and flags fit, for each of the stacks that is not on dask.

    `unread_bytes` is the input that is not on dask and must still be loaded. No values are read, so
    a stack's data may be a broadcast scalar.
    """
    results = sum(
        math.prod(stack.data.shape) * (n_results * stack.result_dtype.itemsize + n_flags)
        for stack in stacks
        if not stack.lazy
    )
    require_memory(
        (unread_bytes + results) / 8,
        f"Cleaning {', '.join(stack.name for stack in stacks)} in memory",
        'Open the file with chunks={"time": "auto"}, or call .chunk(), and the result is lazy.',
    )
