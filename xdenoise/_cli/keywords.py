"""The arguments of a method that the command takes as names of variables."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xdenoise._labels.cf.positions import geographic
from xdenoise._labels.cf.units import same_units


def records_named(keywords: Mapping[str, Any]) -> list[str]:
    """Return the variables over time that the options name. They help, and are not cleaned."""
    breaks = [keywords["breaks"]] if "breaks" in keywords else []
    return [*keywords.get("covariates", ()), *breaks]


def looked_up(keywords: Mapping[str, Any], data: xr.Dataset, dim: str) -> dict[str, Any]:
    """Return the keywords with variables of the data in place of their names."""
    found = dict(keywords)
    if "weights" in found:
        found["weights"] = _weights(found["weights"], data, dim)
    if "covariates" in found:
        found["covariates"] = xr.Dataset({name: data[name] for name in found["covariates"]})
    if "breaks" in found:
        found["breaks"] = data[found["breaks"]].fillna(0).astype(bool)
    return found


def _weights(name: str, dataset: xr.Dataset, dim: str) -> xr.DataArray:
    """Return the weights that `--weights` names."""
    constants = dataset.drop_dims(dim, errors="ignore")
    if name in constants.variables:
        return constants[name]
    if name != "cos-lat":
        choices = [key for key, each in constants.variables.items() if each.ndim]
        raise ValueError(
            f"--weights takes cos-lat or a variable without time, here one of {choices}; "
            f"got {name!r}."
        )
    everything: Any = constants.set_coords(list(constants.data_vars))
    if (latitude := geographic(everything, "N")) is None:
        raise ValueError("--weights cos-lat finds no latitude. Name a variable of weights instead.")
    in_radians = same_units(latitude.attrs.get("units"), "radian")  # as on ICON's and MPAS's grids
    angle = constants[latitude.name]
    return xr.ufuncs.cos(angle if in_radians else xr.ufuncs.deg2rad(angle))
