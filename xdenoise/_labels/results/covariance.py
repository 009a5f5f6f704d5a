"""Label the lagged covariance, with a second copy of the space dimensions."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xdenoise._blocks.sums import covariance
from xdenoise._labels.inputs.record import Record


def lagged_covariance(record: Record, lags: int) -> xr.DataArray:
    """Return `Σ(0)` to `Σ(lags)`; the earlier step's dimensions and coordinates end in `_2`."""
    array, stack = record.array, record.stack
    if lags >= stack.n_time:
        raise ValueError(
            f"lags={lags} is impossible: the record is too short, with {stack.n_time} steps "
            f"along {record.dim!r}. Pass lags={stack.n_time - 1} or less."
        )
    coords = array.coords.to_dataset()
    coords = coords.drop_vars([name for name in coords.coords if record.dim in coords[name].dims])
    spatial = {name for name in coords.coords if set(coords[name].dims) & set(record.space)}
    second = {name: f"{name}_2" for name in {*spatial, *record.space}}
    if taken := {"lag", *second.values()} & {*array.dims, *coords.coords}:
        raise ValueError(f"The result needs the name {taken.pop()!r}. Rename it in {stack.name}.")
    copies = coords.drop_vars(set(coords.coords) - spatial)
    copies = copies.rename(
        {old: new for old, new in second.items() if old in {*copies.coords, *copies.dims}}
    )

    attrs = {"long_name": "covariance of each cell with each cell _2, lag steps earlier"}
    if record.units is not None:
        attrs["units"] = f"({record.units})^2"
    if record.backwards:
        stack = replace(stack, data=np.flip(stack.data, stack.n_label_axes))
    result = xr.DataArray(
        covariance.lagged_covariance(stack, lags),
        {"lag": ("lag", np.arange(lags + 1), {"long_name": "lag, in steps"})},
        (*record.labels, "lag", *record.space, *(second[dim] for dim in record.space)),
        "lagged_covariance",
        attrs,
    )
    return result.assign_coords(coords.coords).assign_coords(copies.coords)
