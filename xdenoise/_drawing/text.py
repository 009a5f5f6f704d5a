"""Names, units and labels, as they appear on a plot."""

import textwrap
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._drawing import canvas
from xdenoise._labels.cf.positions import compass, units_of
from xdenoise._labels.messages import as_text
from xdenoise._labels.saved import SavedFit, describe_method

_LABEL_WIDTH = 24
"""The characters that fit along a row of the overview."""
_TITLE_WIDTH = 60
"""The characters that fit above a panel."""


def plain(text: object) -> str:
    """Keep matplotlib from reading what stands between two dollar signs as a formula."""
    parses = canvas.pyplot().rcParams["text.parse_math"]
    return str(text).replace("$", r"\$") if parses else str(text)


def axis_label(array: xr.DataArray, called: str | None = None) -> str:
    """Return "name [units]", wrapped to fit beside a small panel."""
    units = f"°{compass(array)}" if compass(array) else units_of(array)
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


def title(fit: SavedFit) -> str:
    """Return the variable and the method, as text that is not yet `plain`."""
    name = f"{fit.attrs['variable']}: " if "variable" in fit.attrs else ""
    return name + describe_method(fit.attrs)


def where(owner: Any, dims: Any, at: Mapping[Hashable, Any], prefix: str) -> str:
    """Name the chosen position along `dims`, by its label if it has one."""
    parts = []
    for dim in dims:
        label = at[dim]
        if dim in owner.coords:
            label = owner[dim].values[at[dim] if owner[dim].ndim else ()]
        parts.append(f"{dim} = {spelled(label)}")
    return prefix + ", ".join(parts) if parts else ""
