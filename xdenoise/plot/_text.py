"""Names, units and labels, as they appear on a plot."""

import re
import textwrap
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.fits import as_text
from xdenoise.plot import _canvas

_LABEL_WIDTH = 24
"""The characters that fit along a row of the overview."""
_TITLE_WIDTH = 60
"""The characters that fit above a panel."""


def plain(text: object) -> str:
    """Keep matplotlib from reading what stands between two dollar signs as a formula."""
    parses = _canvas.pyplot().rcParams["text.parse_math"]
    return str(text).replace("$", r"\$") if parses else str(text)


def compass(array: xr.DataArray) -> str | None:
    """Return "N" or "E" for units of latitude or longitude, in any spelling of CF 4.1 and 4.2."""
    found = re.fullmatch(r"degrees?[_ ]?(n|north|e|east)", _units(array), re.IGNORECASE)
    return found[1][0].upper() if found else None


def axis_label(array: xr.DataArray, called: str | None = None) -> str:
    """Return "name [units]", wrapped to fit beside a small panel."""
    units = f"°{compass(array)}" if compass(array) else _units(array)
    shown = "" if units in ("", "1") else f" [{'°' if units == 'degrees' else units}]"
    standard = spelled(array.attrs.get("standard_name", "")).replace("_", " ")
    own = "" if array.name is None else str(array.name)
    called = called or spelled(array.attrs.get("long_name", "")) or standard or own
    lines = textwrap.wrap(called, _LABEL_WIDTH, break_long_words=False) or [""]
    if len(lines[-1] + shown) > _LABEL_WIDTH:
        shown = shown.replace(" ", "\n", 1)
    return plain(("\n".join(lines) + shown).strip())


def value(label: Any) -> str:
    """Return one label of a coordinate."""
    return plain(spelled(label))


def place(array: xr.DataArray) -> str:
    """Return the scalar coordinates that fit in a title, as in "lat = 52.5, lon = 4"."""
    parts = [
        f"{key} = {spelled(c.to_numpy()[()])}" for key, c in array.coords.items() if not c.ndim
    ]
    while len(parts) > 1 and len(", ".join(parts)) > _TITLE_WIDTH:
        parts.pop()
    return plain(", ".join(parts))


def spelled(label: Any) -> str:
    """Return a label as text that is not yet `plain`, without the digits of float32's rounding."""
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    return f"{label:.6g}" if isinstance(label, float | np.floating) else as_text(label)


def _units(array: xr.DataArray) -> str:
    return spelled(array.attrs.get("units", getattr(array.data, "units", ""))).strip()
