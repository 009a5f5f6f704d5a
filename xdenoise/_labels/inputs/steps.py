"""The order of the time stamps. Lags count positions, so order matters and spacing does not."""

import numpy as np
import pandas as pd
import xarray as xr


def runs_backwards(data: xr.DataArray | xr.Dataset, dim: str) -> bool:
    """Return whether time descends, and raise at the first stamp that is repeated or shuffled."""
    if dim not in data.coords or data.sizes[dim] < 2:
        return False
    stamps = data.indexes[dim] if dim in data.indexes else pd.Index(data[dim].values)
    if isinstance(stamps[0], str) and stamps.astype(str).str.match(r"\d{4}-\d\d").all():
        named = False  # ISO 8601 dates sort as text
    else:
        # Names such as "Jan", and the tuples of a MultiIndex, have no order that we could know.
        named = isinstance(stamps, pd.MultiIndex) or isinstance(stamps[0], str | bytes)
    if not named and stamps.isna().any():
        raise ValueError(
            f"{dim!r} has no stamp at position {stamps.isna().argmax()}. Drop such steps with "
            f".isel({dim}=da[{dim!r}].notnull())."
        )
    if not stamps.is_unique:
        raise ValueError(
            f"{dim!r} is repeated: {stamps[stamps.duplicated().argmax()]} appears more than once, "
            f'as when files overlap. Call .drop_duplicates("{dim}").sortby("{dim}") first.'
        )
    if named or stamps.is_monotonic_increasing:
        return False
    if stamps.is_monotonic_decreasing:
        return True
    rising = np.asarray(stamps[1:] > stamps[:-1])
    first = int(np.argmax(rising != (rising.mean() >= 0.5)))
    raise ValueError(
        f"{dim!r} is not sorted: {stamps[first + 1]} follows {stamps[first]}. "
        f'Call .sortby("{dim}") first.'
    )
