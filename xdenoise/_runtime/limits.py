"""The stated limit on what a call may hold, checked before anything is allocated."""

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
