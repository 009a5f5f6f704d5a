"""The flag that we give each value, and how the input's own flags translate into it (CF 3.5).

A flag says why a value is no measurement, and keeps saying so through a chain of calls. Only GOOD
values were measured. Any other value is NaN, or else an estimate that stands in its place.
"""

import re
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import as_text, warn
from xdenoise._labels.schema import SPACE, Series
from xdenoise._runtime.threads import GRAPH_LOCK

Flags = NDArray[np.int8]
"""Signed bytes, since classic NetCDF has no unsigned ones."""

GOOD, MISSING, FLAGGED, OUT_OF_BOUNDS, STUCK, SPIKE, EPISODE, ESTIMATED = np.arange(8, dtype="i1")
MEANINGS = (
    *("good", "missing", "flagged_in_input", "out_of_bounds"),
    *("stuck", "spike", "episode", "estimated"),
)
"""Of each code. A gap that was filled is `estimated`; a fault that was replaced keeps its flag."""
SERIES = Series(
    (SPACE,),
    "whether a value was measured, or else why not",
    attrs={
        "standard_name": "quality_flag",
        "flag_values": np.arange(len(MEANINGS), dtype="i1"),
        "flag_meanings": " ".join(MEANINGS),
    },
)
"""The variable `flag` of a schema."""

_NEGATED = re.compile(r"\b(?:no|not|non|never) (?!good|valid|ok|us(?:e|able)|data\b|value\b)\w+")
_WORDS = {
    FLAGGED: re.compile(
        r"\b(?:bad|fail\w*|fault\w*|invalid|reject\w*|erroneous|errors?|wrong|unusable|worst"
        r"|corrupt\w*|malfunction\w*|non ?functional|spikes?|stuck|outliers?|discard\w*"
        r"|(?:out of|outside)(?: \w+)* (?:range|bounds|limits)|not? (?:good|valid|ok|use|usable))\b"
    ),
    MISSING: re.compile(r"\b(?:missing|no data|no value)\b"),
    ESTIMATED: re.compile(r"\b(?:estimated|interpolated|imputed|(?:gap ?|in)?filled)\b"),
}
"""CF leaves the words to each archive. These cover its own examples, QARTOD, Argo, OceanSITES,
SeaDataNet and GHRSST. A `suspect` value stays: QARTOD gives that flag to real extremes too."""
_QARTOD = {"flag_values": [4, 9], "flag_meanings": "fail missing"}
"""For a variable that only its standard name describes."""
_QARTOD_NAME = re.compile(r"(?:aggregate|_test)_quality_flag$")


def is_fault(flags: Any) -> Any:
    """Return where the flags say that a value was wrong."""
    return (flags >= FLAGGED) & (flags <= EPISODE)


def is_ours(variable: xr.Variable | xr.DataArray) -> bool:
    """Return whether a variable is the flag of an earlier call."""
    return _words(variable.attrs.get("flag_meanings", "")) == list(MEANINGS)


def ancillary_names(array: xr.Variable | xr.DataArray) -> list[str]:
    """Return the variables that describe an array's values (CF 3.4)."""
    return _words((array.encoding | array.attrs).get("ancillary_variables", ""))


def input_flags(record: Record) -> Any:
    """Return what the input's flags say of each value, in our codes, or None if it has none.

    They are laid out as the record's stack is, and lazy if that is. The values to keep out of a
    model are those where `is_fault`.
    """
    at_hand = {**record.beside.variables, **record.array.coords.variables}
    linked = {name: at_hand[name] for name in ancillary_names(record.array) if name in at_hand}
    ours_first = sorted(linked, key=lambda name: not is_ours(linked[name]))
    translated = [_translated(record, name, linked[name]) for name in ours_first]
    known = [flags for flags in translated if flags is not None]
    if not known:
        return None
    with GRAPH_LOCK:
        flags = reduce(first_reason, known)
        has_value = ~np.isnan(record.stack.data)
        return np.where((flags == MISSING) & has_value, FLAGGED, flags)


def without_faults(values: Any, flags: Any) -> Any:
    """Return the values with NaN where `flags`, which may be None, mark a fault."""
    if flags is None:
        return values
    with GRAPH_LOCK:
        return np.where(is_fault(flags), np.nan, values)


def flag_of_repair(
    given: Any, repaired: Any, earlier: Any = None, found: Mapping[np.int8, Any] | None = None
) -> Any:
    """Return the flag of each repaired value. The arrays are alike in shape, and may be lazy.

    `earlier` are the `input_flags`, whose reasons stand. `found` has a mask for each kind of fault.
    """
    with GRAPH_LOCK:
        flags = np.where(np.isnan(given), ESTIMATED, GOOD)
        for code, mask in (found or {}).items():
            flags = np.where(mask, code, flags)
        if earlier is not None:
            flags = first_reason(earlier, flags)
        return np.where(np.isnan(repaired) & ~is_fault(flags), MISSING, flags)


def first_reason(first: Any, second: Any) -> Any:
    """Merge two flags: the first fault, or else an estimate, or else a gap."""
    neither = np.maximum(first, second)
    return np.where(is_fault(first), first, np.where(is_fault(second), second, neither))


def _words(attribute: Any) -> list[str]:
    return " ".join(map(as_text, np.ravel(attribute).tolist())).replace(",", " ").split()


def _code(meaning: str) -> np.int8:
    spaced = re.sub(r"[\W_]+", " ", meaning.lower())
    affirmed = _NEGATED.sub("", spaced)
    return next((code for code, words in _WORDS.items() if words.search(affirmed)), GOOD)


def _conditions(variable: xr.Variable) -> list[tuple[int, int | None, np.int8]]:
    """Return the mask, the value and our code for each meaning. A value of None is any set bit."""
    attrs = variable.attrs
    if "flag_meanings" not in attrs and _QARTOD_NAME.search(as_text(attrs.get("standard_name"))):
        attrs = _QARTOD
    meanings = _words(attrs.get("flag_meanings", ""))
    codes = [np.int8(at) if is_ours(variable) else _code(word) for at, word in enumerate(meanings)]
    if assessments := _words(attrs.get("flag_assessments", "")):  # ARM rates each of its tests
        codes = [_code(word) for word in assessments]

    def numbers(key: str, default: int | None) -> list[Any]:
        if key not in attrs:
            return [default] * len(codes)
        return [int(float(word.strip("[]").rstrip("bB"))) for word in _words(attrs[key])]

    if codes and not {"flag_masks", "flag_values"} & attrs.keys():
        raise ValueError("meanings without numbers")
    return list(zip(numbers("flag_masks", -1), numbers("flag_values", None), codes, strict=True))


def _translate(conditions: list[tuple[int, int | None, np.int8]], theirs: NDArray[Any]) -> Flags:
    known = ~np.isnan(theirs)  # xarray turns flags that have a _FillValue into floats
    bits, flags = np.where(known, theirs, 0).astype(np.int64), np.zeros(theirs.shape, np.int8)
    for mask, value, code in sorted(conditions, key=lambda each: is_fault(each[2])):
        if code != GOOD:
            holds = (bits & mask) != 0 if value is None else (bits & mask) == value
            flags[holds & known] = code
    return flags


def _translated(record: Record, name: str, variable: xr.Variable) -> Any:
    """Return one variable in our codes and the stack's layout, or None if it holds no flags."""
    order, stack = (*record.labels, record.dim, *record.space), record.stack
    try:
        conditions = _conditions(variable)
        readable = variable.dtype.kind in "biuf" and set(variable.dims) <= set(order)
    except ValueError:
        readable = False
    if not readable and any(str(key).startswith("flag_") for key in variable.attrs):
        warn(
            f"The flags {name!r} of {stack.name} were not used. They must be numbers over its "
            "dimensions, with one of flag_values or flag_masks for each word of flag_meanings. "
            "Mend them, or mask the bad values first, with da.where(...)."
        )
    if not readable or not conditions:
        return None
    sizes = dict(zip(order, stack.data.shape, strict=True))
    if not stack.lazy:
        flags = xr.Variable(variable.dims, _translate(conditions, variable.values))
        return flags.set_dims(sizes).transpose(*order).data
    with GRAPH_LOCK:
        chunks = dict(zip(order, stack.data.chunks, strict=True))
        theirs = variable.to_base_variable().chunk({dim: chunks[str(dim)] for dim in variable.dims})
        blocks = theirs.data.map_blocks(partial(_translate, conditions), dtype=np.int8)
        spread = xr.Variable(variable.dims, blocks).set_dims(sizes).transpose(*order)
        return spread.data.rechunk(stack.data.chunks)
