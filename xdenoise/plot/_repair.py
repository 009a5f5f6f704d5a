"""The figure of `Result.plot` for `fill` and `despike`: one cell, whole and close up."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._labels.fits import Diagnostics, describe_method
from xdenoise.plot import _canvas, _overview, _selection, _series, _text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAND = 1.645
"""The standard errors on each side of a 90% band."""
_CLOSE_UP = 120
"""The fewest steps in the close-up."""
_SPIKE = "#d55e00"


def repairs(
    observed: Any, repaired: Any, diagnostics: Any, variable: str | None, sel: Mapping[str, Any]
) -> "Figure":
    """Draw a cell's estimates, their band and its spikes; beneath, its widest band close up."""
    pyplot = _canvas.pyplot()  # fail before any data are read
    from xdenoise.plot._figure import Overview

    observed, repaired, dataset = _overview._one_variable(observed, repaired, diagnostics, variable)
    fit = Diagnostics(dataset)
    at = _positions(repaired, fit, sel)
    series = {"repaired": repaired, "error": fit["standard_error"], "observed": observed}
    if dataset.attrs["method"] == "despike":
        series["spike"] = fit["is_spike"]
    # One compute for all, so that lazy input is read once.
    wanted = {key: one.variable[at] for key, one in series.items() if one is not None}
    loaded = xr.Dataset({key: ("step", one.data) for key, one in wanted.items()}).compute()
    values = {key: getattr(one.data, "magnitude", one.data) for key, one in loaded.items()}
    cell = repaired.isel(at)

    close = _close_up(values["error"], values.get("spike"))
    views = [slice(None), *([close] if close else [])]
    figure, axes = pyplot.subplots(
        len(views),
        squeeze=False,
        figsize=(11, 0.9 + 2.6 * len(views)),
        layout="constrained",
        FigureClass=Overview,
    )
    for ax, steps in zip(axes[:, 0], views, strict=True):
        _draw(ax, cell[steps], {key: one[steps] for key, one in values.items()})
    name = f"{dataset.attrs['variable']}: " if "variable" in dataset.attrs else ""
    where = _overview._where(repaired, [dim for dim in repaired.dims if dim != fit.dim], at, " at ")
    figure.suptitle(_text.plain(name + describe_method(dataset.attrs) + where))
    if close:
        axes[1, 0].set_title("Close up", fontsize="medium")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _positions(
    array: xr.DataArray, fit: Diagnostics, sel: Mapping[str, Any]
) -> dict[Hashable, Any]:
    """Choose, within `sel`, the median cell among those that were repaired."""
    if not isinstance(sel, Mapping):
        raise TypeError(f"sel must map dimensions to labels, as a dict does, got {sel!r}.")
    at: dict[Hashable, Any] = {
        dim: _selection._locate(array, dim, label, dim == fit.dim) for dim, label in sel.items()
    }
    repairs = 1 - fit["valid_fraction"]
    has_data = repairs < 1
    if fit.dataset.attrs["method"] == "despike" and fit["is_spike"].chunks is None:
        repairs = fit["is_spike"].sum(fit.dim)
    repairs = repairs.where(has_data, -1).isel(at, missing_dims="ignore")
    amounts = repairs.values.ravel()
    candidates = np.flatnonzero((amounts > 0) | (amounts == amounts.max()))
    chosen = candidates[amounts[candidates].argsort()[len(candidates) // 2]]
    return {fit.dim: slice(None)} | at | _selection._unravel(repairs, chosen)


def _close_up(error: Any, spike: Any) -> slice | None:
    """Return the steps around a spike, or else the widest band; None if the record is short."""
    width = np.nan_to_num(error) * (spike if spike is not None and spike.any() else 1)
    middle = int(width.argmax())
    standing = np.concatenate([[-1], np.flatnonzero(width == 0), [len(width)]])
    after = int(np.searchsorted(standing, middle))
    start, stop = standing[after - 1] + 1, standing[after]
    margin = max(_CLOSE_UP // 2, (stop - start) // 2)
    steps = slice(max(start - margin, 0), min(stop + margin, len(width)))
    return steps if width.any() and 2 * (steps.stop - steps.start) < len(width) else None


def _draw(ax: "Axes", cell: xr.DataArray, values: Mapping[Hashable, Any]) -> None:
    repaired, error = values["repaired"].astype(float), values["error"].astype(float)
    estimated = error > 0
    standing = cell.copy(data=np.where(estimated, np.nan, repaired))
    _series.draw(ax, standing, color="0.45", label="observed")
    times = _series._time_axis(ax, cell[cell.dims[0]])
    if estimated.any():
        # Each run of estimates is joined to the values on both sides of it.
        joined = np.convolve(estimated, np.ones(3))[1:-1] > 0
        line = np.where(joined, repaired, np.nan)
        style: dict[str, Any] = {"color": _canvas.SIGNAL, "linewidth": 0.8}
        ax.plot(
            times, line, marker=".", markersize=3, markevery=estimated, label="estimated", **style
        )
        band = line - _BAND * error, line + _BAND * error
        ax.fill_between(times, *band, color=_canvas.SIGNAL, alpha=0.25, lw=0, label="90% band")
    if (spike := values.get("spike")) is not None and spike.any():
        given = values.get("observed", repaired)[spike]
        ax.vlines(times[spike], repaired[spike], given, _SPIKE, linestyles=":", linewidth=0.8)
        ax.plot(times[spike], given, "x", color=_SPIKE, label="spike")
    ax.set_ylabel(_text.axis_label(cell))
