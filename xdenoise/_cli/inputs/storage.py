"""From the numbers that a file stores to the values that they mean (CF 2.5.1 and 8.1).

The command keeps every variable as it is stored, so that what it does not clean is copied exactly.
Only the method, and the comparison of files, see values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from xdenoise._labels.cf.quantities import is_time
from xdenoise._labels.cf.values import FILLS, PACKING, VALID_RANGE, as_numbers, valid_range
from xdenoise._labels.messages import as_text
from xdenoise._labels.results.encoding import without

UNWRITTEN = "unwritten"
"""The key of an encoding for what NetCDF stores where nothing was written, without a _FillValue."""
DESCRIBING = FILLS | PACKING | {*VALID_RANGE, "actual_range"}
"""The attributes that hold only for the numbers as they are stored."""
_TYPED = FILLS | {*VALID_RANGE, "flag_values", "flag_masks"}
"""These have the type of their variable."""
_NOT_A_TIME = np.iinfo(np.int64).min
"""What xarray stores for NaT, without declaring it."""
_ROUNDING = 1e-6
"""Of a limit, which may have been rounded to float32."""


@dataclass(frozen=True)
class Storage:
    """How one variable's values are stored."""

    dtype: np.dtype[Any]
    signed_as: np.dtype[Any] | None
    """The type with the other sign, if `_Unsigned` asks for it."""
    scale: float
    offset: float
    fills: tuple[Any, ...]
    """Stored numbers that mark a gap, as NaN does too. The first is the one to write."""
    limits: tuple[float, float]

    @classmethod
    def of(cls, variable: xr.Variable) -> "Storage":
        """Read the attributes of a variable of numbers."""
        attrs, dtype = variable.attrs, variable.dtype
        kind = {"true": "u", "false": "i"}.get(as_text(attrs.get("_Unsigned")).lower(), dtype.kind)
        is_recast = dtype.kind != "f" and kind != dtype.kind
        signed_as = np.dtype(f"{kind}{dtype.itemsize}") if is_recast else None
        marks = [attrs.get("_FillValue"), attrs.get("missing_value")]
        marks += [None if is_recast else variable.encoding.get(UNWRITTEN)]
        marks += [_NOT_A_TIME if dtype == np.int64 and is_time(variable) else None]
        numbers = [one for mark in marks if mark is not None for one in as_numbers(mark)]
        fills = [_as_fill(number, signed_as or dtype, dtype) for number in numbers]
        return cls(
            dtype,
            signed_as,
            float(as_numbers(attrs.get("scale_factor", 1))[0]),
            float(as_numbers(attrs.get("add_offset", 0))[0]),
            tuple(dict.fromkeys(fill for fill in fills if fill is not None)),
            valid_range(variable),
        )

    @property
    def packing(self) -> tuple[object, ...]:
        """What must agree for one stored number to mean one value."""
        return str(self.signed_as), self.scale, self.offset

    def gaps(self, numbers: NDArray[Any]) -> NDArray[np.bool_]:
        """Return where stored numbers mark a gap, or lie outside the limits."""
        gaps = np.isnan(numbers)
        for fill in self.fills:
            gaps |= numbers == fill
        if np.isfinite(self.limits).any():
            low, high = sorted((limit - self.offset) / self.scale for limit in self.limits)
            below, above = _ROUNDING * np.abs([low, high]) if self.dtype.kind == "f" else (0.5, 0.5)
            signed = numbers.astype(self.signed_as or self.dtype)
            gaps |= (signed < low - below) | (signed > high + above)
        return gaps

    def values(self, numbers: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
        """Return stored numbers as floats, with NaN in the gaps."""
        values = numbers.astype(self.signed_as or self.dtype, copy=False).astype(dtype)
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        values[self.gaps(numbers)] = np.nan
        return values

    def unlimited(self) -> "Storage":
        """Return the same without the valid range."""
        return replace(self, limits=(-np.inf, np.inf))


def _as_fill(number: Any, meant: np.dtype[Any], dtype: np.dtype[Any]) -> Any:
    """Return a declared fill value in the stored type, or None if that has no such number."""
    with np.errstate(all="ignore"):
        fill = np.array(number).astype(dtype)[()]
    if np.isnan(fill):
        return np.nan  # this one object, so that tuples with it are equal
    return fill if dtype.kind == "f" or number in (fill, fill.astype(meant)) else None


def _by_block(function: Callable[..., Any], variable: xr.Variable, dtype: DTypeLike) -> Any:
    if variable.chunks:
        return variable.data.map_blocks(function, meta=np.empty((0,) * variable.ndim, dtype))
    return function(np.ravel(variable.values)).reshape(variable.shape)


def _float_type(variable: xr.Variable) -> np.dtype[Any]:
    """Return the type of the values, which is as wide as xarray and the methods would make it."""
    attrs = variable.attrs
    packing = [
        as_numbers(attrs[key]).dtype for key in ("scale_factor", "add_offset") if key in attrs
    ]
    is_plain_integer = variable.dtype.kind != "f" and not packing and not FILLS & attrs.keys()
    return np.result_type(float if is_plain_integer else np.float32, variable.dtype, *packing)


def value_bytes(variable: xr.Variable) -> int:
    """Return the size of one value, once it is unpacked."""
    return (_float_type(variable) if variable.dtype.kind in "iu" else variable.dtype).itemsize


def unpacked(variable: xr.Variable, *, limited: bool = False) -> xr.Variable:
    """Return the values, as xarray opens them but with NaN where nothing was written.

    Those outside the valid range stay, for the method to judge, unless they are to be `limited`.
    """
    if variable.dtype.kind not in "fiu":
        return variable
    storage = Storage.of(variable) if limited else Storage.of(variable).unlimited()
    if variable.chunks:
        has_gaps = limited or any(fill is not np.nan for fill in storage.fills)
    else:
        has_gaps = bool(storage.gaps(variable.values).any())
    data = variable.data
    if has_gaps or PACKING & variable.attrs.keys():
        dtype = _float_type(variable)
        data = _by_block(partial(storage.values, dtype=dtype), variable, dtype)
    declared = {key: as_numbers(variable.attrs[key]) for key in FILLS & variable.attrs.keys()}
    coding = {key: numbers[0] for key, numbers in declared.items() if numbers.size}
    coding |= {key: variable.attrs[key] for key in PACKING & variable.attrs.keys()}
    attrs = without(variable.attrs, FILLS | PACKING)
    return xr.Variable(variable.dims, data, attrs, variable.encoding | coding)


def unpacked_all(dataset: xr.Dataset) -> xr.Dataset:
    """Return a Dataset with the values of each variable."""
    variables = {name: unpacked(variable) for name, variable in dataset.variables.items()}
    values = xr.Dataset(variables, attrs=dataset.attrs).set_coords(list(dataset.coords))
    values.encoding = dataset.encoding
    return values


def stored_alike(variables: Sequence[xr.Variable]) -> Sequence[xr.Variable]:
    """Store the parts of one variable in one way, in which no value and no gap changes.

    That is the way of the earliest part that can hold them all, or else as floats. A valid range
    that differs between the parts is applied, since the whole can no longer declare it.
    """
    if any(variable.dtype.kind not in "fiu" for variable in variables):
        return variables
    ways = [Storage.of(variable) for variable in variables]
    if len(set(ways)) == 1:
        return variables
    if len({way.packing for way in ways}) == 1:
        is_one_range = len({way.limits for way in ways}) == 1
        parts = [
            (variable, way.unlimited() if is_one_range else way)
            for variable, way in zip(variables, ways, strict=True)
        ]
        for target in dict.fromkeys(ways):
            if all(_fits(variable, way, target) for variable, way in parts):
                model = variables[ways.index(target)]
                typed = {key: value for key, value in model.attrs.items() if key in _TYPED}
                attrs = without(variables[0].attrs, _TYPED) | typed
                attrs = attrs if is_one_range else without(attrs, set(VALID_RANGE))
                numbers = [_restated(variable, way, target) for variable, way in parts]
                pairs = zip(variables, numbers, strict=True)
                return [xr.Variable(one.dims, data, attrs, model.encoding) for one, data in pairs]
    floats = [unpacked(variable, limited=True) for variable in variables]
    dtype = np.result_type(np.float32, *(variable.dtype for variable in floats))
    attrs = without(variables[0].attrs, DESCRIBING) | {"_FillValue": dtype.type(np.nan)}
    encoding = without(variables[0].encoding, {UNWRITTEN}) | {"dtype": dtype}
    return [xr.Variable(one.dims, one.data.astype(dtype), attrs, encoding) for one in floats]


def _fits(variable: xr.Variable, way: Storage, target: Storage) -> bool:
    """Whether the target has every value, takes none for a gap, and can mark the gaps."""
    if target.fills and way.unlimited() == target.unlimited():
        return True

    def survives(numbers: NDArray[Any]) -> NDArray[np.bool_]:
        restated = _restate(numbers, way, target)
        is_gap = target.unlimited().gaps(restated)
        return np.where(way.gaps(numbers), is_gap, ~is_gap & (restated == numbers))

    return bool(_by_block(survives, variable, bool).all())


def _restated(variable: xr.Variable, way: Storage, target: Storage) -> Any:
    return _by_block(partial(_restate, way=way, target=target), variable, target.dtype)


def _restate(numbers: NDArray[Any], way: Storage, target: Storage) -> NDArray[Any]:
    with np.errstate(all="ignore"):
        restated = numbers.astype(target.dtype)
    if target.fills:
        restated[way.gaps(numbers)] = target.fills[0]
    return restated


def has_unwritten(variable: xr.Variable) -> bool:
    """Return whether some value was never written, and only NetCDF's default marks it."""
    mark = variable.encoding.get(UNWRITTEN)
    if mark is None or "_Unsigned" in variable.attrs:
        return False
    return bool((variable.data == mark).any())
