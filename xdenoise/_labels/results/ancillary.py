"""Put a result's flags and errors beside its values, as CF ancillary variables (CF 3.4)."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xdenoise._labels import flags
from xdenoise._labels.cf.references import REFERENCES, named_by
from xdenoise._labels.messages import as_text
from xdenoise._labels.names import free_name
from xdenoise._labels.results.encoding import without
from xdenoise._labels.results.output import with_line
from xdenoise._labels.saved import SavedFit, describe_method
from xdenoise._runtime.threads import GRAPH_LOCK

_SERIES = ("flag", "standard_error", "adjustment")
"""Those of the diagnostics that describe each value."""
_ROLE = "xdenoise_series"
"""The attribute by which a later call knows them."""
_UNNAMED = "data"


def with_ancillaries(
    cleaned: xr.DataArray | xr.Dataset, fits: Mapping[Hashable, SavedFit]
) -> xr.Dataset:
    """Return the values, and the series of each variable's fit. `fits` goes by variable."""
    if isinstance(cleaned, xr.DataArray):
        (fit,) = fits.values()
        name = free_name(_UNNAMED if cleaned.name is None else str(cleaned.name), cleaned.coords)
        dataset, fits = _alone(cleaned.to_dataset(name=name)), {name: fit}
        dataset.attrs["history"] = with_line(None, f"{describe_method(fit.attrs)} on {name}")
    else:
        dataset = cleaned.copy()
    with GRAPH_LOCK:
        for key, fit in fits.items():
            dataset = _attach(dataset, key, fit)
    for dim in dataset.dims:
        if dim in dataset.variables:
            dataset.variables[dim].encoding["_FillValue"] = None  # CF 5 allows no gap there
    title = f"{', '.join(map(str, fits))}, cleaned with xdenoise"
    dataset.attrs = {"Conventions": "CF-1.11", "title": title} | dataset.attrs
    return dataset


def _alone(dataset: xr.Dataset) -> xr.Dataset:
    """Drop the attributes that name variables which stayed behind in the array's Dataset."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        dangling = {
            key
            for key in set(REFERENCES) - {"ancillary_variables"}
            if set(named_by(variable, set(REFERENCES) - {key})) - dataset.variables.keys()
        }
        variable.attrs = without(variable.attrs, dangling)
        variable.encoding = without(variable.encoding, dangling)
    return dataset


def _attach(dataset: xr.Dataset, name: Hashable, fit: SavedFit) -> xr.Dataset:
    values = dataset.variables[name]
    linked = [each for each in flags.ancillary_names(values) if each in dataset.variables]
    names = {role: each for each in linked if (role := _role(dataset.variables[each]))}
    earlier = {role: dataset.variables[each] for role, each in names.items()}
    new = {role: fit[role].variable for role in _SERIES if role in fit}
    dataset = dataset.drop_vars(names.values())
    linked = [each for each in linked if each not in names.values()]

    for role, series in _chained(values, earlier, new).items():
        own = free_name(names.get(role, f"{name}_{role}"), {*dataset.variables, *dataset.dims})
        attrs = {**(earlier | new)[role].attrs, _ROLE: role}
        standard_name = as_text(values.attrs.get("standard_name", "")).split()
        if role == "standard_error" and len(standard_name) == 1:
            attrs["standard_name"] = f"{standard_name[0]} standard_error"
        dataset[own] = xr.Variable(series.dims, series.data, attrs)
        linked.append(own)
    described = values.copy(deep=False)
    described.encoding = without(values.encoding, {"ancillary_variables"})
    described.attrs = without(values.attrs, {"ancillary_variables"})
    if linked:
        described.attrs["ancillary_variables"] = " ".join(linked)
    return dataset.assign({name: described})


def _role(variable: xr.Variable) -> str | None:
    role = "flag" if flags.is_ours(variable) else variable.attrs.get(_ROLE)
    return role if role in _SERIES else None


def _chained(
    values: xr.Variable, earlier: Mapping[str, xr.Variable], new: Mapping[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """Return what is true of the values after both calls. A new flag has read the earlier one."""
    chained = {**earlier, **new}
    if "flag" in earlier and "flag" not in new:
        filled = (earlier["flag"] == flags.MISSING) & values.notnull()
        chained["flag"] = earlier["flag"].where(~filled, flags.ESTIMATED).astype(np.int8)
    if "adjustment" in earlier and "adjustment" in new:
        chained["adjustment"] = earlier["adjustment"] + new["adjustment"]
    if (error := earlier.get("standard_error")) is not None:
        if "standard_error" in new:  # 0 there means that the value was left as it was
            kept = (new["standard_error"] == 0) & error.notnull()
            chained["standard_error"] = new["standard_error"].where(~kept, error)
        elif new:
            chained["standard_error"] = error.where(values.notnull())
        else:  # a filter has changed every value
            del chained["standard_error"]
    return chained
