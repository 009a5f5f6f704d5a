"""Narrow a result down to what one picture can show: a variable, a label, a cell."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.saved import SavedFit


@dataclass(frozen=True)
class Outcome:
    """One variable of a result."""

    observed: xr.DataArray | None
    """None if the result was pickled."""
    cleaned: xr.DataArray
    fit: SavedFit
    draws: xr.DataArray | None = None
    """Lazy, along a first dimension of their own, if a band is to be drawn."""


def one_series(called: str, array: Any) -> xr.DataArray:
    """Return an array that varies along one dimension only, before any of it is loaded."""
    if not isinstance(array, xr.DataArray):
        raise TypeError(
            f"{called} must be a DataArray, got {type(array).__name__}. Pass one cell of one "
            "variable, as in ds[name].sel(station=...)."
        )
    series = array.squeeze()
    if series.ndim != 1 or not series.size:
        raise ValueError(
            f"{called} has sizes {dict(array.sizes)}, and a line needs one cell over several "
            "steps. Select along every dimension but time, with .sel or .isel."
        )
    return series


def positions(outcome: Outcome, sel: Mapping[str, Any]) -> dict[Hashable, Any]:
    """Return the steps to show, and a position along each other dimension that `sel` names."""
    if not isinstance(sel, Mapping):
        raise TypeError(f"sel must map dimensions to labels, as a dict does, got {sel!r}.")
    array, time = outcome.cleaned, outcome.fit.dim
    at: dict[Hashable, Any] = {
        dim: _locate(array, dim, label, dim == time) for dim, label in sel.items()
    }
    # Labels that share one fit, as after `apply`, have nothing to choose by.
    unfitted = set(array.dims) - {*outcome.fit.labels, *outcome.fit.space}
    return dict.fromkeys(unfitted, 0) | {time: slice(None)} | at


def median(amount: xr.DataArray) -> dict[Hashable, int]:
    """Return where the median amount is, since the most striking cell would flatter a method.

    A cell whose amount is NaN is chosen only if all are.
    """
    values = amount.values.ravel()
    return unravel(amount, values.argsort()[np.count_nonzero(~np.isnan(values)) // 2])


def load(outcome: Outcome, at: Mapping[Hashable, Any], **more: xr.Variable) -> xr.Dataset:
    """Return one cell of the outcome, and `more`, from one read of lazy input."""
    arrays = {"cleaned": outcome.cleaned, "observed": outcome.observed}
    cell = {key: ("step", one.variable[at].data) for key, one in arrays.items() if one is not None}
    if outcome.draws is not None:
        more["draws"] = xr.Variable(("draw", "step"), outcome.draws.variable[at].data)
    return xr.Dataset(cell | more).compute()


def _locate(array: xr.DataArray, dim: str, label: Any, is_time: bool) -> Any:
    if dim not in array.dims:
        raise ValueError(f"sel names {dim!r}, which is no dimension. Choose from {array.dims}.")
    counter = xr.DataArray(np.arange(array.sizes[dim]), array[dim].coords, [dim])
    nearest = array[dim].dtype.kind == "f" and not isinstance(label, slice)
    try:
        found = counter.sel({dim: label}, method="nearest" if nearest else None).values
    except (KeyError, IndexError, TypeError, ValueError) as error:
        known = array[dim].values
        raise ValueError(
            f"sel asks for {dim}={label!r}, which is not there. Choose one of its labels, which "
            f"run from {known[0]} to {known[-1]}."
        ) from error
    if is_time and found.size < 2:
        raise ValueError(
            f"sel picks {found.size} of the steps along {dim!r}, too few for a line. Give a "
            "slice(start, end) within the record."
        )
    if not is_time and found.size != 1:
        raise ValueError(f"sel picks {found.size} labels along {dim!r}. Give exactly one.")
    return found if is_time else int(found.item())


def unravel(array: xr.DataArray, flat: int) -> dict[Hashable, int]:
    """Return the position of a flat index along each dimension."""
    return dict(zip(array.dims, map(int, np.unravel_index(flat, array.shape)), strict=True))
