"""What a method returns."""

from typing import Any, Generic, NamedTuple, TypeVar

import xarray as xr

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


class _Pair(NamedTuple, Generic[Data]):
    denoised: Data
    diagnostics: Any


class Result(_Pair[Data]):
    """The named tuple ``(denoised, diagnostics)``."""

    __module__ = "xdenoise"

    _observed: Data | None = None
    """The input, for the picture of a cell before and after."""
