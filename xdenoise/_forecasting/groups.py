"""Turn the `groups` of a cross-validation into a number for each step."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xdenoise._errors import check_integer
from xdenoise._labels.inputs.matching import positions


def number_groups(
    array: xr.DataArray, dim: str, groups: str | int | xr.DataArray
) -> tuple[str | None, Any, NDArray[np.intp]]:
    """Return the grouping's name, its sorted labels, and each step's place among them or -1."""
    if isinstance(groups, str):
        groups = _look_up(array, dim, groups)
    if not isinstance(groups, xr.DataArray):
        return "block", *_blocks(array.sizes[dim], groups)
    if groups.dims != (dim,):
        raise ValueError(
            f"groups must have one label for each step of {dim!r}, and has dimensions "
            f"{groups.dims}. Whole steps are held out, since a gap is filled from its own step."
        )
    own = [name for name in groups.coords if name != dim]
    at = positions(array, groups.drop_vars(own), dim, "groups", subset=True)
    codes, labels = pd.factorize(groups.values[at], sort=True)
    if not len(labels) or (codes == 0).all():
        raise ValueError(
            f"groups has {len(labels)} distinct label(s), so there is nothing to hold out, or "
            "nothing left to fit on. Use finer groups, or a number of blocks such as groups=5."
        )
    return None if groups.name is None else str(groups.name), labels, codes


def _look_up(array: xr.DataArray, dim: str, name: str) -> xr.DataArray:
    try:
        return array[name]
    except (KeyError, AttributeError, TypeError):
        raise ValueError(
            f"groups={name!r} is neither a coordinate nor a part of a date, as '{dim}.year' is "
            f"where {dim!r} holds dates. Pass a number of blocks, or a DataArray of labels."
        ) from None


def _blocks(n_steps: int, count: Any) -> tuple[Any, NDArray[np.intp]]:
    if np.ndim(count):
        raise TypeError(
            "groups must be a name such as 'time.year', a number of blocks, or a DataArray over "
            f"time; got {type(count).__name__}. Wrap labels: xr.DataArray(labels, dims='time')."
        )
    check_integer("groups", count, 2)
    if count > n_steps:
        raise ValueError(f"groups={count} is more than the {n_steps} steps. Use fewer blocks.")
    return np.arange(1, count + 1), np.arange(n_steps) * count // n_steps
