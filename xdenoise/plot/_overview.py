"""The figure of `Result.plot`, put together from the public panels."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise import _summary
from xdenoise._errors import check_integer
from xdenoise.plot import _canvas, _maps, _panels, _selection, _series, _text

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
    """Draw the spectrum and one cell, and beneath them a row for each leading mode."""
    _canvas.pyplot()  # fail before any data are read
    check_integer("modes", modes, 0)
    observed, denoised, fit = _one_variable(observed, denoised, diagnostics, variable)
    at = _selection.positions(denoised, fit, sel)
    labels, space = fit["signal_rank"].dims, _selection.space(fit)
    cut = [*labels, *_beyond_the_map(fit["time_mean"], space)]
    fit = fit.isel({dim: at[dim] for dim in (*cut, fit.attrs["dim"])})
    if not _summary.has_fit(fit):
        raise ValueError(
            f"There is no fit to draw{_where(fit, labels, at, ' at ')}: it had too little data. "
            "Choose another variable, or another label with sel."
        )
    fit = fit.isel(mode=slice(min(modes, int(fit["signal_rank"]))))

    # One compute for all three, so that lazy input is read once.
    wanted = {"factors": fit["factors"].variable, "denoised": denoised.variable[at]}
    if observed is not None:
        wanted["observed"] = observed.variable[at]
    loaded = xr.Dataset(wanted).compute()
    fit["factors"] = loaded.variables["factors"]
    after = denoised.isel(at).copy(data=loaded["denoised"].data)

    figure, rows = _layout(1 + fit.sizes["mode"])
    figure.suptitle(_title(fit) + _where(fit, cut, at, "\n"))
    _panels.spectrum(fit, ax=rows[0][0])
    if observed is None:
        _series.draw(rows[0][1], after, color=_canvas.SIGNAL)
        rows[0][1].set_ylabel(_text.axis_label(after))
    else:
        _panels.before_after(after.copy(data=loaded["observed"].data), after, ax=rows[0][1])
    heading = "Denoised" if observed is None else "Before and after"
    rows[0][1].set_title(heading + _where(denoised, space, at, " at "))
    for mode, (left, right) in enumerate(rows[1:], 1):
        _panels.pattern(fit, mode, ax=left)
        _panels.factor(fit, mode, ax=right)
    _tidy(rows)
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
    found = (_maps.geographic(field, towards) for towards in ("north", "east"))
    horizontal = {dim for coord in found if coord is not None for dim in coord.dims}
    return sorted(space, key=lambda dim: (field.sizes[dim] > 1, dim in horizontal))[:-2]


def _where(owner: Any, dims: Any, at: Mapping[Hashable, Any], prefix: str) -> str:
    """Name the chosen position along `dims`, by its label if it has one."""
    parts = []
    for dim in dims:
        label = at[dim]
        if dim in owner.coords:
            label = owner[dim].values[at[dim] if owner[dim].ndim else ()]
        parts.append(f"{dim} = {_text.value(label)}")
    return prefix + ", ".join(parts) if parts else ""


def _title(fit: xr.Dataset) -> str:
    removed = np.clip(1 - np.nan_to_num(float(fit["signal_fraction"]), nan=1), 0, 1)
    name = f"{fit.attrs['variable']}: " if "variable" in fit.attrs else ""
    warning = ", some of it signal" if fit["removed_holds_signal"] else ""
    return f"{name}{_summary.method(fit)}, {removed:.1%} of the variance removed{warning}"


def _layout(n_rows: int) -> tuple["Figure", Any]:
    from xdenoise.plot._figure import Overview

    return _canvas.pyplot().subplots(
        n_rows,
        2,
        squeeze=False,
        width_ratios=(1, 2),
        figsize=(11, 0.7 + 2.3 * n_rows),
        layout="constrained",
        FigureClass=Overview,
    )


def _tidy(rows: "list[list[Axes]]") -> None:
    """Put all the series on one time axis, and label each column once."""
    for _, right in rows[1:]:
        right.sharex(rows[0][1])
    for row in rows:
        for ax in row:
            ax.title.set_fontsize("medium")
    for _, right in rows[:-1]:
        right.set_xlabel("")
        right.xaxis.get_offset_text().set_visible(False)
    for left, _ in rows[1:-1]:
        left.set_xlabel("")
        left.tick_params(labelbottom=False)
