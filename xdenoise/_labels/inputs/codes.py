"""Recognise quality flags and other codes that no CF attribute declares, such as `TEMP_QC`."""

import re

import numpy as np
import xarray as xr

from xdenoise._labels.cf.values import magnitude
from xdenoise._labels.messages import as_text

_FLAG = re.compile(r"\b(?:\w*(?:qc|flags?|flg)|qc\w*|flag\w*|qa|d?qf|qartod)\b")
"""The words of OceanSITES, Argo, ARM, FLUXNET, GHCN and satellite products."""
_CATEGORY = re.compile(
    r"\b(?:q|qual|quality|status|bad|good|valid|suspect|code|mask|class|category|type)\b"
)
"""These may name a measurement too, as in `air_quality`."""
_NO_UNITS = ("", "1", "-", "none", "n/a", "na", "flag", "unitless", "dimensionless")
_MOST_CODES = 16
"""The scales of quality have about ten. A measurement in whole numbers soon takes more values."""
_SAMPLED_VALUES = 100_000
"""Enough to see that, and mostly within the first chunk."""


def has_units(array: xr.DataArray) -> bool:
    """Return whether the values have a physical unit."""
    return as_text(array.attrs.get("units", "")).strip().lower() not in _NO_UNITS


def holds_codes(array: xr.DataArray, dim: str, *, may_compute: bool) -> bool:
    """Return whether name and values mark codes. Unless it `may_compute`, the name is believed."""
    coding = {"dtype": array.dtype} | array.encoding | array.attrs
    if array.dtype.kind not in "fiu" or coding.get("scale_factor", 1) != 1:
        return False
    is_integer = np.dtype(array.encoding.get("dtype", array.dtype)).kind in "iu"
    name = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z][a-z])", " ", str(array.name)).lower()
    is_flag = _FLAG.search(name) or "flag" in as_text(array.attrs.get("long_name")).lower().split()
    if is_flag and is_integer and not has_units(array):
        return True  # bit fields take many values
    # Some flags have the units of the variable that they describe. But `qc` is cloud water too.
    could_be = (is_flag and is_integer) if has_units(array) else is_flag or _CATEGORY.search(name)
    if not could_be or (array.chunks and not may_compute):
        return bool(could_be)
    steps = -(-_SAMPLED_VALUES * array.sizes[dim] // max(array.size, 1))
    sample = np.asarray(magnitude(array.variable.isel({dim: slice(steps)}).data)[0])
    codes = np.unique(sample[~np.isnan(sample)])
    return codes.size <= _MOST_CODES and bool(np.all(codes == codes.round()))
