"""Make two sides' labels comparable: text however encoded, numbers to rounding, any longitude."""

import unicodedata
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.cf.quantities import is_longitude
from xdenoise._labels.cf.values import magnitude
from xdenoise._labels.messages import as_text

_ROUNDING = 1e-6
"""Of the largest label: a few roundings to float32, or one to seven printed digits."""
_SHARE_OF_SPACING = 0.1
"""A label that is further off belongs to a shifted grid, however large the numbers are."""


def plain(coord: xr.DataArray) -> NDArray[Any]:
    """Return the labels without a pint wrapper, and bytes as text without their padding."""
    values = np.asarray(magnitude(coord.data)[0])
    if values.dtype.kind not in "SUOT":
        return values
    labels = np.empty(values.size, object)
    for at, label in enumerate(values.ravel().tolist()):
        is_text = isinstance(label, str | bytes)
        labels[at] = unicodedata.normalize("NFC", as_text(label)).rstrip(" ") if is_text else label
    return labels.reshape(values.shape)


def _as_floats(ours: NDArray[Any], theirs: NDArray[Any]) -> tuple[Any, Any] | None:
    """Return both sides rounded to the narrower float, or None if they are not floats."""
    kinds = {ours.dtype.kind, theirs.dtype.kind}
    if "f" not in kinds or not kinds <= set("fiu"):
        return None
    width = min(side.dtype.itemsize for side in (ours, theirs) if side.dtype.kind == "f")
    first, second = (side.astype(f"f{width}").astype(float) for side in (ours, theirs))
    return first, second


def _tolerance(ours: NDArray[Any], theirs: NDArray[Any]) -> float:
    """Return how far rounding may have moved a label. Whole numbers are identifiers, and exact."""
    both = np.concatenate([ours, theirs], axis=None)
    both = both[np.isfinite(both)]
    return 0.0 if np.all(both == both.round()) else _ROUNDING * float(np.abs(both).max())


def _turns(ours: xr.DataArray, theirs: xr.DataArray) -> tuple[int, ...]:
    """Return what may be added to a label without changing the place."""
    return (0, 360, -360) if any(is_longitude(one.name, one) for one in (ours, theirs)) else (0,)


def comparable(ours: xr.DataArray, theirs: xr.DataArray) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return both sides' labels, so that those which mean the same are exactly equal."""
    first, second, turns = plain(ours), plain(theirs), _turns(ours, theirs)
    if first.dtype == second.dtype and np.array_equal(first, second):
        return first, second
    if len(turns) > 1 and first.dtype.kind in "iu":
        first = first.astype(float)
    if (floats := _as_floats(first, second)) is None:
        return first, second
    first, second = floats
    known = np.unique(second[np.isfinite(second)])
    if not known.size:
        return first, second
    tolerance = _tolerance(first, second)
    if known.size > 1:
        tolerance = min(tolerance, _SHARE_OF_SPACING * float(np.median(np.diff(known))))
    matched = first
    for turn in reversed(turns):  # a label as it stands has the last word
        nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, first + turn)]
        matched = np.where(np.abs(first + turn - nearest) <= tolerance, nearest, matched)
    return matched, second


def agree(ours: xr.DataArray, theirs: xr.DataArray) -> bool:
    """Return whether two coordinates of one shape mean the same at every position."""
    first, second = plain(ours), plain(theirs)
    if (floats := _as_floats(first, second)) is None:
        return first.tolist() == second.tolist()
    first, second = floats
    distance = np.min([np.abs(first + turn - second) for turn in _turns(ours, theirs)], axis=0)
    return bool(np.all((distance <= _tolerance(*floats)) | (np.isnan(first) & np.isnan(second))))


def equivalent(ours: xr.DataArray, theirs: xr.DataArray) -> bool:
    """Return whether two arrays have one shape, and `agree`."""
    return ours.shape == theirs.shape and (
        ours.variable.equals(theirs.variable) or agree(ours, theirs)
    )


def mapping_differences(ours: xr.Variable, theirs: xr.Variable) -> list[str]:
    """Return the parameters in which two grid mappings differ. They are attributes (CF 5.6)."""
    shared = ours.attrs.keys() & theirs.attrs.keys()
    pairs = {key: [xr.DataArray(one.attrs[key]) for one in (ours, theirs)] for key in shared}
    return sorted(
        str(key)
        for key, pair in pairs.items()
        if (key == "grid_mapping_name" or pair[0].dtype.kind in "fiu") and not equivalent(*pair)
    )
