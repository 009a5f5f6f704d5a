"""Turn the `groups` of a cross-validation into a number for each step."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._errors import check_integer
from xdenoise._forecasting.reading import Observations
from xdenoise._forecasting.var import Steps


def number_groups(data: Observations, groups: str | int | xr.DataArray) -> tuple[str, Any, Steps]:
    """Return the grouping's name, its labels, and each step's place among them or -1.

    The steps run from old to new.
    """
    dim = data.dim
    if isinstance(groups, str):
        try:
            groups = data.array[groups]
        except (KeyError, AttributeError, TypeError):
            raise ValueError(
                f"groups={groups!r} is neither a coordinate nor a part of a date, as '{dim}.year' "
                f"is where {dim!r} holds dates. Pass a number of blocks, or a DataArray of labels."
            ) from None
    if not isinstance(groups, xr.DataArray):
        return "block", *_blocks(data.array.sizes[dim], groups)
    if groups.dims != (dim,):
        raise ValueError(
            f"groups must have one label for each step of {dim!r}, and has dimensions "
            f"{groups.dims}. Whole steps are held out, since a gap is filled from its own step."
        )
    codes, labels = pd.factorize(data.at_each_step(groups, "groups")[data.forwards], sort=True)
    if not len(labels) or (codes == 0).all():
        raise ValueError(
            f"groups has {len(labels)} distinct label(s), so there is nothing to hold out, or "
            "nothing left to fit on. Use finer groups, or a number of blocks such as groups=5."
        )
    return "group" if groups.name is None else str(groups.name), labels, codes


def _blocks(n_time: int, count: Any) -> tuple[Any, Steps]:
    if np.ndim(count):
        raise TypeError(
            "groups must be a name such as 'time.year', a number of blocks, or a DataArray over "
            f"time; got {type(count).__name__}. Wrap labels: xr.DataArray(labels, dims='time')."
        )
    check_integer("groups", count, 2)
    if count > n_time:
        raise ValueError(f"groups={count} is more than the {n_time} steps. Use fewer blocks.")
    return np.arange(1, count + 1), np.arange(n_time) * count // n_time
