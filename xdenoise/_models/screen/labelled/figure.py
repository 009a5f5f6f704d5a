"""The figure of `Result.plot` for `screen`: the flags of all cells, and one cell's events."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._drawing import canvas, selection, series, text
from xdenoise._drawing.selection import Outcome
from xdenoise._labels import flags
from xdenoise._labels.cf.references import identifier

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ("#f4f4f4", "#c8c8c8", "#000000", "#cc79a7", "#0072b2", "#d55e00", "#e69f00", "#009e73")
"""Of each flag. Those of the faults are Okabe and Ito's, which colour blindness keeps apart."""
_MOST_COLUMNS, _MOST_ROWS = 500, 150
"""More would be thinner than a pixel, so steps and cells are pooled, and their faults show."""
_MOST_LABELS = 20
_MARGIN = 0.5
"""Of the good values' range. A bad value that lies further out is drawn at the edge."""


def draw(outcome: Outcome, sel: Mapping[str, Any]) -> "Figure":
    """Draw cells against time, coloured by flag; beneath, the cell of `sel` or else the worst."""
    fit, at = outcome.fit, selection.positions(outcome, sel)
    at = dict.fromkeys(fit.labels, 0) | _first_fitted(outcome, at) | at
    others = {dim: where for dim, where in at.items() if dim not in fit.space}
    flag = fit["flag"].isel(others).transpose(*fit.space, fit.dim)
    pooled, counts = _overview(flag, fit.dim)
    counts = counts.isel(at, missing_dims="ignore")
    at |= selection.unravel(counts, int(counts.values.argmax()))
    cell = selection.load(outcome, at, flag=xr.Variable("step", fit["flag"].variable[at].data))

    figure = canvas.figure((11, 6.5 if fit.space else 4))
    ratios = [1 if fit.space else 0.1, 1]
    above, below = figure.subplots(2, sharex=True, height_ratios=ratios)
    times = _draw_cell(below, outcome.cleaned.isel(at), cell)
    _draw_flags(above, flag, pooled, times)
    dims = [dim for dim in outcome.cleaned.dims if dim != fit.dim]
    below.set_title(text.plain(text.where(outcome.cleaned, dims, at, "")), fontsize="medium")
    figure.suptitle(text.plain(text.title(fit)))
    codes = np.union1d(pooled, cell["flag"])
    patches = [canvas.pyplot().Rectangle((0, 0), 1, 1, color=_COLOURS[code]) for code in codes]
    words = [flags.MEANINGS[code].replace("_", " ") for code in codes]
    figure.legend(patches, words, loc="outside lower center", ncols=len(words))
    return figure


def _first_fitted(outcome: Outcome, at: Mapping[Hashable, Any]) -> dict[Hashable, int]:
    has_fit = outcome.fit.has_fit.isel(at, missing_dims="ignore")
    return selection.unravel(has_fit, int(has_fit.values.argmax()))


def _overview(flag: xr.DataArray, dim: str) -> tuple[Any, xr.DataArray]:
    """Return the pooled flags as rows by columns, and each cell's faults, from one read."""
    faults, width = flags.is_fault(flag), -(-flag.sizes[dim] // _MOST_COLUMNS)
    # A fault outranks an estimate, and that a gap.
    rank = (flag + np.int8(len(flags.MEANINGS)) * faults).variable
    padded = rank.pad({dim: (0, -flag.sizes[dim] % width)}, constant_values=0)
    columns = padded.coarsen({dim: width}, "max")
    both = xr.Dataset({"columns": columns, "counts": faults.sum(dim).variable}).compute()
    rows = both["columns"].values.reshape(-1, columns.shape[-1])
    starts = np.arange(0, len(rows), -(-len(rows) // _MOST_ROWS))
    return np.maximum.reduceat(rows, starts) % len(flags.MEANINGS), both["counts"]


def _draw_flags(ax: "Axes", flag: xr.DataArray, pooled: Any, times: Any) -> None:
    from matplotlib.colors import ListedColormap

    width = -(-len(times) // _MOST_COLUMNS)
    edges = times[np.minimum(width * np.arange(pooled.shape[1] + 1), len(times) - 1)]
    n_cells, space = flag.size // len(times), flag.dims[:-1]
    rows = np.linspace(-0.5, n_cells - 0.5, len(pooled) + 1)
    colours = ListedColormap(_COLOURS)
    ax.pcolormesh(edges, rows, pooled, cmap=colours, vmin=-0.5, vmax=7.5, rasterized=True)
    ax.invert_yaxis()
    if len(space) > 1:
        ax.set_ylabel(text.plain(f"cell of {' by '.join(map(str, space))}"))
        return
    names: Any = flag[identifier(flag, space[0]) or space[0]].values if space else []
    ticks = range(0, len(names), -(-n_cells // _MOST_LABELS))
    ax.set_yticks(ticks, [text.value(names[tick]) for tick in ticks], fontsize="small")


def _draw_cell(ax: "Axes", cleaned: xr.DataArray, cell: xr.Dataset) -> Any:
    """Draw one cell with its events marked, and return where its steps lie."""
    values = {key: getattr(one.data, "magnitude", one.data) for key, one in cell.items()}
    good = values["cleaned"].astype(float)
    series.draw(ax, cleaned.copy(data=good), color="0.45")
    times = series.time_axis(ax, cleaned[cleaned.dims[0]])
    low, high = np.fmin.reduce(good), np.fmax.reduce(good)
    margin = _MARGIN * (high - low)
    given = values.get("observed", np.full(len(good), np.nan))
    shown = np.clip(given, low - margin, high + margin) if margin > 0 else given
    for code in np.unique(values["flag"][flags.is_fault(values["flag"])]):
        marked, colour = values["flag"] == code, _COLOURS[code]
        band: dict[str, Any] = {"alpha": 0.2, "lw": 0, "transform": ax.get_xaxis_transform()}
        ax.fill_between(times, 0, 1, where=marked, color=colour, **band)
        ax.plot(times[marked], shown[marked], ".", color=colour, markersize=4)
    ax.set_ylabel(text.axis_label(cleaned))
    return times
