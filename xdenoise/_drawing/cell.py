"""The picture that any model has: one cell before and after."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._drawing import canvas, selection, series, text
from xdenoise._drawing.selection import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def before_and_after(outcome: Outcome, sel: Mapping[str, Any]) -> "Figure":
    """Draw the cell in `sel`, and by default the one with the median level."""
    fit, at = outcome.fit, selection.positions(outcome, sel)
    at |= selection.median(fit[fit.reference].isel(at, missing_dims="ignore"))
    figure = canvas.figure((11, 3.6))
    draw(figure.subplots(), outcome, at, selection.load(outcome, at), "result")
    figure.suptitle(text.plain(text.title(fit)))
    return figure


def draw(
    ax: "Axes",
    outcome: Outcome,
    at: Mapping[Hashable, Any],
    loaded: xr.Dataset,
    label: str = "denoised",
) -> None:
    """Draw the values that `selection.load` gave for the positions `at`."""
    after = outcome.cleaned.isel(at).copy(data=loaded["cleaned"].data)
    if "draws" in loaded:
        low, high = np.quantile(loaded["draws"].to_numpy(), [0.05, 0.95], axis=0, method="weibull")
        times = series.time_axis(ax, after[after.dims[0]])
        style: dict[str, Any] = {"color": canvas.SIGNAL, "alpha": 0.3, "lw": 0, "zorder": 2.1}
        ax.fill_between(times, low, high, label="90% band", **style)
    if outcome.observed is None:
        series.draw(ax, after, color=canvas.SIGNAL)
        ax.set_ylabel(text.axis_label(after))
    else:
        compare(ax, after.copy(data=loaded["observed"].data), after, label)
    heading = label.capitalize() if outcome.observed is None else "Before and after"
    ax.set_title(text.plain(heading + text.where(outcome.cleaned, outcome.fit.space, at, " at ")))


def compare(
    ax: "Axes", observed: xr.DataArray, denoised: xr.DataArray, label: str = "denoised"
) -> None:
    """Draw two series that are in memory, the second on top."""
    series.draw(ax, observed, color=canvas.REST, label="observed")
    series.draw(ax, denoised, color=canvas.SIGNAL, label=label)
    ax.set(title=text.place(denoised), ylabel=text.axis_label(denoised))
    # Room for the legend above the lines: the search for a free corner is slow on long records.
    ax.margins(y=0.18)
    legend = ax.legend(loc="upper left", ncols=3, frameon=False, fontsize="small", borderpad=0)
    for line in legend.get_lines():
        line.set(linewidth=2, marker="")
