"""The figure of `Result.plot`, put together from the public panels."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._drawing import canvas, cell, selection, text
from xdenoise._drawing.selection import Outcome
from xdenoise._labels.cf.positions import geographic
from xdenoise._labels.saved import SavedFit
from xdenoise._models.denoise.labelled import reading
from xdenoise._models.denoise.labelled.pictures import autocorrelations, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MIN_COVERAGE = 0.9
"""Of the best cell's steps with data, for a cell to be shown: gaps hide the difference."""


def draw(outcome: Outcome, sel: Mapping[str, Any], modes: int) -> "Figure":
    """Draw the spectrum and one cell, a row for each leading mode, and the modes' memory."""
    at = typical_cell(outcome, sel)
    fit, cut = one_map(outcome.fit, at)
    factors = fit["factors"].transpose(fit.dim, ...)[:, : min(modes, int(fit["signal_rank"]))]

    wanted = {"factors": xr.Variable(("step", "mode"), factors.data)}
    loaded = selection.load(outcome, at, **wanted, **autocorrelations.leading_series(fit))
    factors = factors.copy(data=loaded["factors"].data)

    figure, rows, bottom = _layout(1 + factors.shape[1], autocorrelations.can_draw(loaded))
    figure.suptitle(text.plain(title(fit) + text.where(fit.dataset, cut, at, "\n")))
    panels.spectrum(fit.dataset, ax=rows[0][0])
    cell.draw(rows[0][1], outcome, at, loaded)
    for mode, (left, right) in enumerate(rows[1:], 1):
        panels.pattern(fit.dataset, mode, ax=left)
        panels.draw_factor(right, factors[:, mode - 1], mode)
    if bottom is not None:
        autocorrelations.draw(bottom, loaded, reading.noise_memory(fit))
    _tidy(figure, rows)
    return figure


def typical_cell(outcome: Outcome, sel: Mapping[str, Any]) -> dict[Hashable, Any]:
    """Complete `sel` with the first label that has a fit, and a typical cell that has few gaps."""
    fit, at = outcome.fit, selection.positions(outcome, sel)
    fitted = fit.has_fit.isel(at, missing_dims="ignore")
    at |= selection.unravel(fitted, int(fitted.values.argmax()))
    fraction = fit["local_signal_fraction"].isel(at, missing_dims="ignore")
    coverage = fit["valid_fraction"].isel(at, missing_dims="ignore").where(fraction.notnull(), 0)
    fraction = fraction.where(coverage >= _MIN_COVERAGE * coverage.max())
    return at | selection.median(fraction)


def one_map(fit: SavedFit, at: Mapping[Hashable, Any]) -> tuple[SavedFit, list[Hashable]]:
    """Return the fit at the label and the level in `at`, and the dimensions that this cuts."""
    labels, space = fit.labels, fit.space
    cut = [*labels, *_beyond_the_map(fit["time_mean"], space)]
    fit = fit.isel({dim: at[dim] for dim in (*cut, fit.dim) if dim in fit.dataset.dims})
    if not fit.has_fit:
        where = text.where(fit.dataset, labels, at, " at ")
        raise ValueError(
            f"There is no fit to draw{where}: it had too little data. "
            "Choose another variable, or another label with sel."
        )
    return fit, cut


def _beyond_the_map(field: xr.DataArray, space: list[str]) -> list[str]:
    """Return the space dimensions that a map cannot show, such as a level beside lat and lon."""
    found = (geographic(field, towards) for towards in "NE")
    horizontal = {dim for coord in found if coord is not None for dim in coord.dims}
    return sorted(space, key=lambda dim: (field.sizes[dim] > 1, dim in horizontal))[:-2]


def title(fit: SavedFit) -> str:
    """Return the variable, the method, and how much it removed."""
    removed = np.clip(1 - np.nan_to_num(float(fit["signal_fraction"]), nan=1), 0, 1)
    warning = ", some of it signal" if fit["removed_holds_signal"] else ""
    return f"{text.title(fit)}, {removed:.1%} of the variance removed{warning}"


def _layout(n_rows: int, with_bottom: bool) -> "tuple[Figure, list[list[Axes]], Axes | None]":
    """Return a figure, its rows of two panels, and a panel of full width beneath them."""
    size = (11, 0.7 + 2.3 * (n_rows + with_bottom))
    figure = canvas.figure(size)
    grid = figure.add_gridspec(n_rows + with_bottom, 2, width_ratios=(1, 2))
    rows = [[figure.add_subplot(grid[row, side]) for side in (0, 1)] for row in range(n_rows)]
    return figure, rows, figure.add_subplot(grid[-1, :]) if with_bottom else None


def _tidy(figure: "Figure", rows: "list[list[Axes]]") -> None:
    """Put all the series on one time axis, and label each column once."""
    for _, right in rows[1:]:
        right.sharex(rows[0][1])
    for ax in figure.axes:
        ax.title.set_fontsize("medium")
    for _, right in rows[:-1]:
        right.set_xlabel("")
        right.xaxis.get_offset_text().set_visible(False)
    for left, _ in rows[1:-1]:
        left.set_xlabel("")
        left.tick_params(labelbottom=False)
