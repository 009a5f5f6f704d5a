"""The `.denoise` accessors. Each method is the function of the same name, on the array."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xdenoise import _methods
from xdenoise._forecasting import forecast as _forecast
from xdenoise._forecasting import validation as _validation
from xdenoise._repair import methods as _repair

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def _forward(
    function: Callable[Concatenate[Any, _Arguments], _Returned],
) -> Callable[Concatenate[Any, _Arguments], _Returned]:
    @functools.wraps(function)
    def method(self: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        return function(self._data, *args, **kwargs)

    return method


@xr.register_dataset_accessor("denoise")
class DatasetAccessor:
    """Remove noise and spikes, and fill gaps. Start with ``.denoise.optimal()``."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    optimal = _forward(_methods.optimal)
    orthogonal = _forward(_methods.orthogonal)
    pca = _forward(_methods.pca)
    smooth = _forward(_methods.smooth)
    fill = _forward(_repair.fill)
    despike = _forward(_repair.despike)
    apply = _forward(_methods.apply)


@xr.register_dataarray_accessor("denoise")
class DataArrayAccessor(DatasetAccessor):
    """Remove noise and spikes, and fill gaps. Start with ``.denoise.optimal()``."""

    lagged_covariance = _forward(_methods.lagged_covariance)
    forecast = _forward(_forecast.forecast)
    fit_var = _forward(_forecast.fit_var)
    cross_validate = _forward(_validation.cross_validate)
