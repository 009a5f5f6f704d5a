"""Put the new values in the input's labels, and drop whatever described the old values."""

import datetime
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.cf.values import FILLS, PACKING, VALID_RANGE
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import as_text, printable
from xdenoise._labels.results.encoding import fitting_chunks, fresh_encoding, make_writable, without
from xdenoise._runtime.threads import GRAPH_LOCK
from xdenoise._version import __version__

_OF_THE_OLD_VALUES = {
    *VALID_RANGE,
    *("actual_range", "unpacked_valid_range"),
    *("quantization", "quantization_nsb", "quantization_nsd"),
    "_QuantizeBitGroomNumberOfSignificantDigits",
    "_QuantizeBitRoundNumberOfSignificantBits",
    "_QuantizeGranularBitRoundNumberOfSignificantDigits",
}
"""Ranges, and the record of a lossy rounding as CF 8.4 and the NetCDF library write it."""


def like_input(record: Record, values: Any) -> xr.DataArray:
    """Label `values`, whose axes are those of the record's stack, as the input is."""
    array = record.array
    order = (*record.labels, record.dim, *record.space)
    with GRAPH_LOCK:
        values = values.transpose([order.index(str(dim)) for dim in array.dims])
    if record.quantity is not None:
        values = record.quantity._REGISTRY.Quantity(values, record.quantity)
    result = array.copy(deep=False, data=values)
    of_integers = FILLS | PACKING if array.dtype.kind != "f" else set()
    result.attrs = without(array.attrs, _OF_THE_OLD_VALUES | of_integers)
    encoding = fresh_encoding({"dtype": array.dtype} | array.encoding, result.dtype)
    if "dtype" not in array.encoding:
        encoding.pop("dtype", None)
    result.encoding = fitting_chunks(result.variable, encoding)
    for coord in result.coords.variables.values():
        make_writable(coord, record.dim)
    return result


def with_line(history: object, text: str) -> str:
    """Return a `history` attribute of any type as text, with one dated line more (CF 2.6.2)."""
    entries = [] if history is None else np.ravel(np.asarray(history, dtype=object)).tolist()
    earlier = [as_text(entry).rstrip("\n") for entry in entries if entry is not None]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return "\n".join([*filter(None, earlier), f"{now} xdenoise {__version__}: {printable(text)}"])


def reassemble(
    dataset: xr.Dataset, results: Mapping[Hashable, xr.DataArray], dim: str, call: str
) -> xr.Dataset:
    """Return the Dataset with these variables replaced, and with `call` in its history."""
    result = dataset.copy()
    result.update({name: array.variable for name, array in results.items()})
    for name in result.variables.keys() - results.keys():
        make_writable(result.variables[name], dim)
    changed = ", ".join(map(str, results)) or "no variable"
    result.attrs["history"] = with_line(dataset.attrs.get("history"), f"{call} on {changed}")
    return result
