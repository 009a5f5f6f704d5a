"""Names, units and labels, as they appear on a plot."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

_WIDTH = 24
_DEGREES = {"degrees_north": "°N", "degrees_east": "°E", "degrees": "°"}


def name(array: xr.DataArray) -> str:
    """Return the most readable name that the array has."""
    own = "" if array.name is None else str(array.name)
    standard = str(array.attrs.get("standard_name", "")).replace("_", " ")
    return str(array.attrs.get("long_name") or standard or own)


def axis_label(array: xr.DataArray, called: str | None = None) -> str:
    """Return "name [units]", wrapped to fit beside a small panel."""
    units = str(array.attrs.get("units", getattr(array.data, "units", "")))
    shown = "" if units in ("", "1") else f" [{_DEGREES.get(units, units)}]"
    lines = textwrap.wrap(called or name(array), _WIDTH, break_long_words=False) or [""]
    if len(lines[-1] + shown) > _WIDTH:
        shown = shown.replace(" ", "\n", 1)
    return ("\n".join(lines) + shown).strip()


def value(label: Any) -> str:
    """Return one label of a coordinate, without the digits of float32's rounding."""
    if isinstance(label, bytes):
        return label.decode("latin-1")
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    return f"{label:.6g}" if isinstance(label, float | np.floating) else str(label)


def place(array: xr.DataArray) -> str:
    """Return the scalar coordinates that fit in a title, as in "lat = 52.5, lon = 4"."""
    parts = [f"{key} = {value(c.values[()])}" for key, c in array.coords.items() if not c.ndim]
    while len(parts) > 1 and len(", ".join(parts)) > 60:
        parts.pop()
    return ", ".join(parts)
