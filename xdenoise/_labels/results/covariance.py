"""Label the lagged covariance, with a second copy of the space dimensions."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xdenoise._blocks.sums import covariance
from xdenoise._labels.cf.units import difference_attrs
from xdenoise._labels.inputs.record import Record, check_suitable
from xdenoise._labels.names import free_name


def lagged_covariance(record: Record, lags: int) -> xr.DataArray:
    """Return `Σ(0)` to `Σ(lags)`; the earlier step's dimensions and coordinates end in `_2`."""
    array, stack = record.array, record.stack
    if lags >= stack.n_time:
        raise ValueError(
            f"lags={lags} is impossible: the record is too short, with {stack.n_time} steps "
            f"along {record.dim!r}. Pass lags={stack.n_time - 1} or less."
        )
    check_suitable(record)
    coords = array.coords.to_dataset()
    coords = coords.drop_vars([name for name in coords.coords if record.dim in coords[name].dims])
    spatial = {name for name in coords.coords if set(coords[name].dims) & set(record.space)}
    taken = {*array.dims, *coords.coords}
    second: dict[Hashable, str] = {}
    for name in sorted({*spatial, *record.space}, key=str):
        second[name] = free_name(f"{name}_2", {*taken, *second.values()})
    if "lag" in coords.coords and not coords["lag"].ndim:
        coords = coords.drop_vars("lag")
    lag = free_name("lag", {*array.dims, *coords.coords})
    copies = coords.drop_vars(set(coords.coords) - spatial)
    copies = copies.rename(
        {old: new for old, new in second.items() if old in {*copies.coords, *copies.dims}}
    )

    attrs = {"long_name": "covariance of each cell with each cell _2, lag steps earlier"}
    attrs |= difference_attrs(record.units, squared=True)
    if record.backwards:
        stack = replace(stack, data=np.flip(stack.data, stack.n_label_axes))
    result = xr.DataArray(
        covariance.lagged_covariance(stack, lags),
        {lag: (lag, np.arange(lags + 1), {"long_name": "lag, in steps"})},
        (*record.labels, lag, *record.space, *(second[dim] for dim in record.space)),
        "lagged_covariance",
        attrs,
    )
    return result.assign_coords(coords.coords).assign_coords(copies.coords)
