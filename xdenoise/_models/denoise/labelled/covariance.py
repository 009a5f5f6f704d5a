"""Label the lagged covariance, with a second copy of the space dimensions."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xdenoise._labels.cf.units import difference_attrs
from xdenoise._labels.inputs.record import Space, check_suitable, outline_of, read_record
from xdenoise._labels.names import free_name
from xdenoise._labels.results.ranges import check_new_values
from xdenoise._models.denoise.sums import covariance


def lagged_covariance(data: xr.DataArray, dim: str, space: Space, lags: int) -> xr.DataArray:
    """Return `Σ(0)` to `Σ(lags)`; the earlier step's dimensions and coordinates end in `_2`."""
    covariance.require_room(outline_of(data, dim, space), lags)
    record = read_record(data, dim, space)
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
        (*record.labels, lag, *record.space, *(second[name] for name in record.space)),
        "lagged_covariance",
        attrs,
    )
    check_new_values(record)
    return result.assign_coords(coords.coords).assign_coords(copies.coords)
