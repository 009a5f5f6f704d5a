"""The figure of `Result.plot`, put together from the public panels."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._errors import check_integer
from xdenoise._labels.fits import Diagnostics, describe_method
from xdenoise.plot import _canvas, _maps, _memory, _panels, _selection, _series, _text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def overview(
    observed: Any,
    denoised: Any,
    diagnostics: Any,
    variable: str | None,
    sel: Mapping[str, Any],
    modes: int,
) -> "Figure":
    """Draw the spectrum and one cell, a row for each leading mode, and the modes' memory."""
    _canvas.pyplot()  # fail before any data are read
    check_integer("modes", modes, 0)
    observed, denoised, diagnostics = _one_variable(observed, denoised, diagnostics, variable)
    fit = Diagnostics.read(diagnostics)
    at = _selection.positions(denoised, fit, sel)
    labels, space = fit.labels, fit.space
    cut = [*labels, *_beyond_the_map(fit["time_mean"], space)]
    fit = fit.isel({dim: at[dim] for dim in (*cut, fit.dim)})
    if not fit.has_fit:
        raise ValueError(
            f"There is no fit to draw{_where(fit.dataset, labels, at, ' at ')}: it had too little "
            "data. Choose another variable, or another label with sel."
        )
    factors = fit["factors"].transpose(fit.dim, ...)[:, : min(modes, int(fit["signal_rank"]))]

    # One compute for all, so that lazy input is read once.
    wanted = {"factors": factors.variable, "denoised": denoised.variable[at]}
    if observed is not None:
        wanted["observed"] = observed.variable[at]
    wanted = {key: xr.Variable(("step", "mode")[: v.ndim], v.data) for key, v in wanted.items()}
    loaded = xr.Dataset(wanted | _memory.leading_series(fit)).compute()
    factors = factors.copy(data=loaded["factors"].data)
    after = denoised.isel(at).copy(data=loaded["denoised"].data)

    figure, rows, bottom = _layout(1 + factors.shape[1], _memory.can_draw(loaded))
    figure.suptitle(_text.plain(_title(fit) + _where(fit.dataset, cut, at, "\n")))
    _panels.spectrum(fit.dataset, ax=rows[0][0])
    if observed is None:
        _series.draw(rows[0][1], after, color=_canvas.SIGNAL)
        rows[0][1].set_ylabel(_text.axis_label(after))
    else:
        _panels.before_after(after.copy(data=loaded["observed"].data), after, ax=rows[0][1])
    heading = "Denoised" if observed is None else "Before and after"
    rows[0][1].set_title(_text.plain(heading + _where(denoised, space, at, " at ")))
    for mode, (left, right) in enumerate(rows[1:], 1):
        _panels.pattern(fit.dataset, mode, ax=left)
        _panels.draw_factor(right, factors[:, mode - 1], mode)
    if bottom is not None:
        _memory.draw(bottom, loaded, fit.noise_memory)
    _tidy(figure, rows)
    return figure


def _one_variable(
    observed: Any, denoised: Any, diagnostics: Any, variable: str | None
) -> tuple[xr.DataArray | None, xr.DataArray, xr.Dataset]:
    if isinstance(denoised, xr.DataArray):
        if variable is not None and variable != denoised.name:
            raise ValueError(
                f"variable={variable!r} chooses from a Dataset, and this is the result for one "
                "DataArray. Leave variable out; to choose a cell, pass sel."
            )
        return observed, denoised, diagnostics
    name = _selection.fitted_variable(denoised, diagnostics, variable)
    node = next(n for n in diagnostics.children.values() if n.attrs["variable"] == str(name))
    return None if observed is None else observed[name], denoised[name], node.to_dataset()


def _beyond_the_map(field: xr.DataArray, space: list[str]) -> list[str]:
    """Return the space dimensions that a map cannot show, such as a level beside lat and lon."""
    found = (_maps.geographic(field, towards) for towards in "NE")
    horizontal = {dim for coord in found if coord is not None for dim in coord.dims}
    return sorted(space, key=lambda dim: (field.sizes[dim] > 1, dim in horizontal))[:-2]


def _where(owner: Any, dims: Any, at: Mapping[Hashable, Any], prefix: str) -> str:
    """Name the chosen position along `dims`, by its label if it has one."""
    parts = []
    for dim in dims:
        label = at[dim]
        if dim in owner.coords:
            label = owner[dim].values[at[dim] if owner[dim].ndim else ()]
        parts.append(f"{dim} = {_text.spelled(label)}")
    return prefix + ", ".join(parts) if parts else ""


def _title(fit: Diagnostics) -> str:
    attrs = fit.dataset.attrs
    removed = np.clip(1 - np.nan_to_num(float(fit["signal_fraction"]), nan=1), 0, 1)
    name = f"{attrs['variable']}: " if "variable" in attrs else ""
    warning = ", some of it signal" if fit["removed_holds_signal"] else ""
    return f"{name}{describe_method(attrs)}, {removed:.1%} of the variance removed{warning}"


def _layout(n_rows: int, with_bottom: bool) -> "tuple[Figure, list[list[Axes]], Axes | None]":
    """Return a figure, its rows of two panels, and a panel of full width beneath them."""
    from xdenoise.plot._figure import Overview

    size = (11, 0.7 + 2.3 * (n_rows + with_bottom))
    figure = _canvas.pyplot().figure(figsize=size, layout="constrained", FigureClass=Overview)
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
