"""The `.denoise` accessors. Each method is the function of the same name, on the array."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from xdenoise._models.registry import METHODS


def _forward(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def method(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        return function(self._data, *args, **kwargs)

    return method


@xr.register_dataset_accessor("denoise")
class DatasetAccessor:
    """Find faults, remove noise and fill gaps. Start with ``.denoise.optimal()``."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data


@xr.register_dataarray_accessor("denoise")
class DataArrayAccessor(DatasetAccessor):
    """Find faults, remove noise and fill gaps. Start with ``.denoise.optimal()``."""


def add_methods(public: Mapping[str, Any]) -> None:
    """Give the accessors their methods, from the package's public names."""
    for name in (*METHODS, "apply", "sample"):
        setattr(DatasetAccessor, name, _forward(public[name]))
    for name in ("lagged_covariance", "forecast", "fit_var", "cross_validate"):
        setattr(DataArrayAccessor, name, _forward(public[name]))
