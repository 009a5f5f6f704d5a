"""The figure of `Result.plot` for `fill` and `despike`: one cell, and a grid's maps."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._drawing import canvas, maps, selection, series, text
from xdenoise._drawing.selection import Outcome
from xdenoise._labels.results.ranges import value_span

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAND = 1.645
"""The standard errors on each side of a 90% band."""
_CLOSE_UP = 120
"""The fewest steps in the close-up."""
_SPIKE = "#d55e00"


def draw(outcome: Outcome, sel: Mapping[str, Any]) -> "Figure":
    """Draw a cell's estimates, their band and its spikes; beneath, its widest band close up."""
    fit, at = outcome.fit, _repaired_cell(outcome, sel)
    names = [name for name in ("standard_error", "is_spike") if name in fit]
    more = {name: xr.Variable("step", fit[name].variable[at].data) for name in names}
    loaded = selection.load(outcome, at, **more)
    values = {key: getattr(one.data, "magnitude", one.data) for key, one in loaded.items()}
    cell = outcome.cleaned.isel(at)

    close = _close_up(values["standard_error"], values.get("is_spike"))
    views = [slice(None), *([close] if close else [])]
    is_grid = len(fit.space) == 2 and all(outcome.cleaned.sizes[dim] > 1 for dim in fit.space)
    figure = canvas.figure((11, 0.9 + 2.6 * (len(views) + is_grid)))
    rows = figure.add_gridspec(len(views) + is_grid, 3)
    axes = [figure.add_subplot(rows[row, :]) for row in range(len(views))]
    if is_grid:
        widest = np.nan_to_num(values["standard_error"]).argmax()
        step = np.arange(outcome.cleaned.sizes[fit.dim])[at[fit.dim]][widest]
        others = {dim: where for dim, where in at.items() if dim not in fit.space}
        _draw_maps(
            [figure.add_subplot(rows[-1, k]) for k in range(3)], outcome, others | {fit.dim: step}
        )
    for ax, steps in zip(axes, views, strict=True):
        _draw(ax, cell[steps], {key: one[steps] for key, one in values.items()})
    dims = [dim for dim in outcome.cleaned.dims if dim != fit.dim]
    figure.suptitle(text.plain(text.title(fit) + text.where(outcome.cleaned, dims, at, " at ")))
    if close:
        axes[1].set_title("Close up", fontsize="medium")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _draw_maps(axes: list["Axes"], outcome: Outcome, at: Mapping[Hashable, Any]) -> None:
    """Draw one step: the values that stand, the result on the same scale, and its errors."""
    cleaned = outcome.cleaned.isel(at)
    loaded = xr.Dataset(
        {"values": cleaned.variable, "errors": outcome.fit["standard_error"].variable[at]}
    ).compute()
    values, errors = (
        np.asarray(getattr(each.data, "magnitude", each.data), float) for each in loaded.values()
    )
    fields = {
        "Observed": np.where(errors > 0, np.nan, values),
        "Repaired": values,
        "Standard error": errors,
    }
    for ax, (title, field) in zip(axes, fields.items(), strict=True):
        maps.draw(ax, cleaned.copy(data=field), text.axis_label(cleaned))
        mesh = ax.collections[-1]
        mesh.set_cmap(canvas.pyplot().get_cmap("viridis").with_extremes(bad=canvas.MASK))
        if not np.isnan(values).all():
            mesh.set_clim(*value_span(field if field is errors else values))
        ax.set_title(title, fontsize="medium")
    when = text.where(outcome.cleaned, [outcome.fit.dim], at, " at ")
    axes[0].set_title(text.plain(f"Observed{when}"), fontsize="medium")


def _repaired_cell(outcome: Outcome, sel: Mapping[str, Any]) -> dict[Hashable, Any]:
    """Choose, within `sel`, the median cell among those that were repaired."""
    fit, at = outcome.fit, selection.positions(outcome, sel)
    coverage = fit["valid_fraction"]
    repairs = fit["is_spike"].sum(fit.dim) if fit.at_hand("is_spike") else 1 - coverage
    repairs = repairs.where(coverage > 0).isel(at, missing_dims="ignore")
    return at | selection.median(repairs.where((repairs > 0) | (repairs == repairs.max())))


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
    repaired, error = values["cleaned"].astype(float), values["standard_error"].astype(float)
    estimated = error > 0
    standing = cell.copy(data=np.where(estimated, np.nan, repaired))
    series.draw(ax, standing, color="0.45", label="observed")
    times = series.time_axis(ax, cell[cell.dims[0]])
    if estimated.any():
        # Each run of estimates is joined to the values on both sides of it.
        joined = np.convolve(estimated, np.ones(3))[1:-1] > 0
        line = np.where(joined, repaired, np.nan)
        style: dict[str, Any] = {"color": canvas.SIGNAL, "linewidth": 0.8}
        ax.plot(
            times, line, marker=".", markersize=3, markevery=estimated, label="estimated", **style
        )
        band = line - _BAND * error, line + _BAND * error
        ax.fill_between(times, *band, color=canvas.SIGNAL, alpha=0.25, lw=0, label="90% band")
    if (spike := values.get("is_spike")) is not None and spike.any():
        given = values.get("observed", repaired)[spike]
        ax.vlines(times[spike], repaired[spike], given, _SPIKE, linestyles=":", linewidth=0.8)
        ax.plot(times[spike], given, "x", color=_SPIKE, label="spike")
    ax.set_ylabel(text.axis_label(cell))
