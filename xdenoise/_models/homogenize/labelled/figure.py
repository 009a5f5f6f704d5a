"""The figure of `Result.plot`: one station, and its departure with the fitted levels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._drawing import canvas, cell, selection, series, text
from xdenoise._drawing.selection import Outcome
from xdenoise._labels.saved import SavedFit
from xdenoise._models.homogenize.core.faults import Clock
from xdenoise._models.homogenize.labelled.reading import timeline
from xdenoise._models.homogenize.labelled.saved import corrections_of_cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(outcome: Outcome, sel: Mapping[str, Any]) -> "Figure":
    """Draw the station in `sel`, and by default the median among those that were adjusted."""
    fit, at = outcome.fit, selection.positions(outcome, sel)
    largest = abs(fit["fault_size"]).fillna(0).max(fit.own_name("fault"))
    largest = largest.where(fit[fit.reference].notnull()).isel(at, missing_dims="ignore")
    at |= selection.median(largest.where((largest > 0) | (largest == largest.max())))

    figure = canvas.figure((11, 6.2))
    above, below = figure.subplots(2)
    cell.draw(above, outcome, at, selection.load(outcome, at), "homogenized")
    clock = timeline(outcome.cleaned, fit.dim).clock
    own = fit.isel({dim: at[dim] for dim in fit[fit.reference].dims})
    shown = Clock(clock.times[at[fit.dim]], clock.year)
    _draw_levels(below, outcome.cleaned.isel(at), own, shown)
    below.set_xlim(above.get_xlim())
    figure.suptitle(text.plain(text.title(fit)))
    return figure


def _draw_levels(ax: "Axes", station: xr.DataArray, fit: SavedFit, clock: Clock) -> None:
    axis, corrections = series.time_axis(ax, station[fit.dim]), corrections_of_cell(fit)
    order, middles = np.argsort(clock.times), fit["period_time"].values
    within = (middles >= clock.times.min()) & (middles <= clock.times.max())
    steps = order[np.searchsorted(clock.times[order], middles[within])]
    departure = fit["departure"].values[within]
    ax.plot(axis[steps], departure, ".", color="0.45", label="mean departure over a period")

    level = -corrections.level(clock)
    steady = -replace(corrections, seasons=0 * corrections.seasons).level(clock)
    if corrections.seasons.any():
        ax.plot(axis, level, color=canvas.SIGNAL, alpha=0.3, linewidth=0.6, label="by season")
    ax.plot(axis, steady, color=canvas.SIGNAL, linewidth=2, label="fitted level")
    label = "log of the ratio" if corrections.is_factor else text.axis_label(station, "departure")
    ax.set(title=f"Departure from {int(fit['neighbours'])} neighbours", ylabel=label)
    ax.margins(y=0.18)
    ax.legend(loc="upper left", ncols=3, frameon=False, fontsize="small", borderpad=0)
