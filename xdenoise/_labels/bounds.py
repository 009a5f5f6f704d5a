"""The `bounds` argument: the lowest and the highest value that a quantity can take."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.cf.values import valid_range

Bounds = tuple[float | None, float | None] | None
Limits = tuple[float, float]
"""Bounds as numbers, which are infinite where there is none."""


def check_bounds(bounds: object) -> Limits | None:
    """Return the user's bounds as limits, or None if they gave none."""
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list | np.ndarray) or np.shape(bounds) != (2,):
        raise TypeError(
            "bounds must be (low, high), with None for an open side, as in (0, None); got "
            f"{bounds!r}."
        )
    low, high = _limit(bounds[0], -math.inf), _limit(bounds[1], math.inf)
    if not low < high:
        raise ValueError(f"bounds must be (low, high) with low below high, got {bounds!r}.")
    return low, high


def _limit(bound: object, unbounded: float) -> float:
    if bound is None:
        return unbounded
    if isinstance(bound, bool) or not isinstance(bound, numbers.Real):
        raise TypeError(f"A bound must be a number in the data's units, or None; got {bound!r}.")
    return float(bound)


def as_setting(bounds: Limits | None) -> dict[str, list[float]]:
    """Return the attribute that records the bounds in a fit, if any were given."""
    return {} if bounds is None else {"bounds": list(bounds)}


def given_bounds(settings: Mapping[Any, Any]) -> Limits | None:
    """Return the bounds that a fit was given, if any."""
    if "bounds" not in settings:
        return None
    low, high = settings["bounds"]
    return float(low), float(high)


def limits_of(array: xr.DataArray, given: Limits | None) -> Limits:
    """Return the limits that were given, and by default the array's declared valid range."""
    return valid_range(array) if given is None else given
