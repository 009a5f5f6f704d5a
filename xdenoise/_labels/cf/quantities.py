"""Recognise times, longitudes, angles and flags by their attributes (CF 3 and 4)."""

import re
from collections.abc import Hashable

import xarray as xr

from xdenoise._labels.cf.units import same_units, split_epoch
from xdenoise._labels.messages import as_text

_DIRECTION = re.compile(
    r"(?:from|to)_direction|^direction_of|azimuth|wind.?dir|\bwdir\b"
    r"|platform_(?:course|orientation|yaw)"
)
"""Names of angles that go round the circle, for a variable without clear units."""
_NO_CIRCLE = re.compile(
    r"zenith|elevation|latitude|tilt|slope|pitch|roll|incidence|inclination|spread|temp"
)
"""Names of quantities in degrees that never wrap round, and that a linear filter suits."""
_DEGREES = re.compile(r"(?i)(?:deg(?:rees?)?|°)[\W_]+(?:true|from|clockwise|east|magnetic)|compass")
_CALENDARS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
"""CF 4.4 gives these calendars two names each."""


def _attribute(variable: xr.DataArray | xr.Variable, key: str) -> str:
    return as_text(variable.attrs.get(key, "")).strip()


def is_time(variable: xr.DataArray | xr.Variable) -> bool:
    """Return whether a variable holds dates, decoded or not."""
    if variable.dtype.kind == "M" or split_epoch(_attribute(variable, "units"))[1] is not None:
        return True
    if variable.dtype.kind != "O" or not variable.size:
        return False
    if "calendar" in variable.encoding or variable.chunks:
        return "calendar" in variable.encoding
    return hasattr(variable[(0,) * variable.ndim].values.item(), "timetuple")


def calendar_of(variable: xr.DataArray | xr.Variable) -> str:
    """Return the calendar of undecoded times, under one of its names."""
    name = _attribute(variable, "calendar").lower() or "standard"
    return _CALENDARS.get(name, name)


def is_called_time(name: Hashable, variable: xr.DataArray | xr.Variable) -> bool:
    """Return whether a variable says that it is the time of the values, and no other date."""
    return "time" in (name, _attribute(variable, "standard_name"))


def is_longitude(name: Hashable, variable: xr.DataArray | xr.Variable) -> bool:
    """Return whether values that differ by 360 are the same place."""
    return bool(
        re.fullmatch(r"degrees?_?(?:east|E)", _attribute(variable, "units"))
        or _attribute(variable, "standard_name") in ("longitude", "grid_longitude")
        or str(name).lower() in ("lon", "longitude", "nav_lon")
    )


def is_angle(array: xr.DataArray, units: str | None = None) -> bool:
    """Return whether the values go round a circle, so that the mean of 359 and 1 is not 180.

    Pass the `units` if they are not in the attributes.
    """
    units = units or _attribute(array, "units")
    names = _attribute(array, "standard_name") or f"{array.name} {_attribute(array, 'long_name')}"
    angular = same_units(units, "degree") or same_units(units, "radian") or _DEGREES.match(units)
    if _DIRECTION.search(names.lower()) and "spread" not in names.lower():
        return bool(angular or units in ("", "1"))
    is_latitude = re.fullmatch(r"degrees?_?(?:north|N)", units)
    return bool(angular and not is_latitude and not _NO_CIRCLE.search(names.lower()))


def enum_of(variable: xr.DataArray | xr.Variable) -> dict[str, int]:
    """Return the members of the NetCDF-4 enum that a variable was stored as, if it was."""
    stored = variable.encoding.get("dtype", variable.dtype)
    return (getattr(stored, "metadata", None) or {}).get("enum", {})


def has_flags(variable: xr.DataArray | xr.Variable) -> bool:
    """Return whether some or all of the values stand for categories (CF 3.5)."""
    declared = {"flag_values", "flag_masks", "flag_meanings"} & variable.attrs.keys()
    return bool(declared or enum_of(variable))
