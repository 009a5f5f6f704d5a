"""The `covariates` argument, and the guide that a saved fit makes of them."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels import names
from xdenoise._labels.cf.values import decoded, magnitude
from xdenoise._labels.inputs.matching import align
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import listing, warn
from xdenoise._labels.schema import Schema
from xdenoise._models.repair.learning.guide import guide_of
from xdenoise._runtime.threads import GRAPH_LOCK

Covariates = Mapping[str, xr.DataArray]


def by_name(covariates: object, dim: str) -> Covariates:
    """Check the user's argument. A Dataset gives those of its variables that are over time."""
    if covariates is None:
        return {}
    arrays: dict[Hashable, xr.DataArray]
    if isinstance(covariates, xr.DataArray):
        arrays = {covariates.name or "covariate": covariates}
    elif isinstance(covariates, xr.Dataset):
        bounds = {each.attrs.get("bounds") for each in covariates.coords.values()}
        arrays = {name: each for name, each in covariates.items() if name not in bounds}
    else:
        raise TypeError(
            f"covariates must be a DataArray or a Dataset over {dim!r}, got "
            f"{type(covariates).__name__}. To use variables of a Dataset, pass ds[['name', ...]]."
        )
    timed = {str(name): each for name, each in arrays.items() if dim in each.dims}
    if not timed:
        raise ValueError(f"covariates has no variable over {dim!r}. Rename its time dimension.")
    for name, each in timed.items():
        if each.dtype.kind not in "fiub":
            raise TypeError(f"The covariate {name!r} is not numeric: its dtype is {each.dtype}.")
    return timed


def laid_out(record: Record, name: str, covariate: xr.DataArray) -> Any:
    """Return values with the stack's axes, but of length one along space if they lack it.

    Steps that the covariate lacks are NaN.
    """
    array, dim, what = record.array, record.dim, f"the covariate {name!r}"
    if foreign := [each for each in covariate.dims if each not in array.dims]:
        raise ValueError(
            f"The covariate {name!r} has the dimension {foreign[0]!r}, which {record.stack.name} "
            f"lacks. Select along it, or make variables of it with .to_dataset({foreign[0]!r})."
        )
    covariate = decoded(covariate.copy(deep=False, data=magnitude(covariate.data)[0]))
    # It may come from another place or height, as a reference station does.
    covariate = covariate.drop_vars(
        [key for key, each in covariate.coords.items() if not each.ndim]
    )
    dims = list(covariate.dims)
    if dim in covariate.indexes and dim in array.indexes:
        if not covariate.indexes[dim].isin(array.indexes[dim]).any():
            raise ValueError(
                f"The covariate {name!r} has none of the steps of {record.stack.name}. Put it on "
                f"the same {dim!r} first, with .interp or .reindex(method='nearest')."
            )
        covariate = covariate.reindex({dim: array.indexes[dim]})
        dims.remove(dim)
    covariate = align(array, covariate, dims, record.space, what)

    sizes = {each: array.sizes[each] for each in (*record.labels, dim, *record.space)}
    if not set(covariate.dims) & set(record.space):
        sizes |= dict.fromkeys(record.space, 1)
    with GRAPH_LOCK:
        values = covariate.variable.astype(float).set_dims(sizes).transpose(*sizes).data
        return np.where(np.isfinite(values), values, np.nan)


def guide(
    record: Record, saved: xr.Dataset, schema: Schema, given: Covariates, *, same_steps: bool
) -> Any:
    """Return the guide, laid out as the stack is, or None if there is none to use.

    Covariates that are not `given` are looked for beside the array. Failing that, the fit has the
    guide of its own steps, which serves a record without stamps only if it has the `same_steps`.
    """
    wanted = json.loads(saved.attrs.get("covariates", "[]"))
    if not wanted or not schema.read(record, saved, "covariate_slopes").any():
        return None
    at_hand: dict[Any, xr.DataArray] = {**record.beside.data_vars, **record.array.coords, **given}
    if lacking := [name for name in wanted if name not in at_hand]:
        values = _saved_guide(record, saved, same_steps)
    else:
        values = _combined(record, saved, schema, {name: at_hand[name] for name in wanted})
    if values is None:
        warn(
            f"The fit of {record.stack.name} used the covariates {listing(map(repr, lacking))}, "
            "which these data lack, so the estimates go without them, and have larger errors. Add "
            "them to the Dataset, or as coordinates of the array."
        )
        return None
    if not record.stack.lazy:
        return np.asarray(values, record.stack.result_dtype)
    import dask.array

    with GRAPH_LOCK:
        return dask.array.asarray(values).rechunk(record.stack.data.chunks)


def _combined(record: Record, saved: xr.Dataset, schema: Schema, covariates: Covariates) -> Any:
    stack, time = record.stack, record.stack.n_label_axes
    arrays = [laid_out(record, name, each) for name, each in covariates.items()]

    def by_covariate(name: str) -> Any:
        values = schema.read(record, saved, f"covariate_{name}")
        return np.moveaxis(np.expand_dims(values, time + 1), time, 0)

    with GRAPH_LOCK:
        if stack.lazy:
            import dask.array

            over_time = {time: stack.data.chunks[time]}
            arrays = [dask.array.asarray(each).rechunk(over_time) for each in arrays]
        values = guide_of(arrays, *map(by_covariate, ("powers", "centres", "slopes")))
        return values.astype(stack.result_dtype)


def _saved_guide(record: Record, saved: xr.Dataset, same_steps: bool) -> Any:
    array, dim = record.array, record.dim
    series = saved.get(names.own_name(saved.attrs, "model_guide"))
    if series is None or set(series.dims) != set(array.dims):
        return None
    if dim in array.indexes and dim in series.indexes:
        at = series.indexes[dim].get_indexer(array.indexes[dim])
        if np.any(at < 0):
            return None
        series = series if np.array_equal(at, range(series.sizes[dim])) else series.isel({dim: at})
    elif not same_steps or series.sizes[dim] != array.sizes[dim]:
        return None
    return series.variable.transpose(*record.labels, dim, *record.space).data
