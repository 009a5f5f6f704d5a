"""The panels of the spectrum, a pattern, a factor and one cell."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xdenoise._drawing import canvas, cell, maps, selection, series, text
from xdenoise._models.denoise.apply.filtering import Kind
from xdenoise._models.denoise.estimators.traits import traits_of
from xdenoise._models.denoise.labelled import reading

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUBTITLES = {Kind.TAPS: "", Kind.TREND: ": the trend", Kind.AREA_MEAN: ": the area mean (uniform)"}


def spectrum(diagnostics: xr.Dataset | xr.DataTree, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the leading eigenvalues, and the rank that divides signal from noise.

    A clear drop at the rank means that the choice is safe. Squared canonical correlations have a
    linear axis; the eigenvalues of `K` and of the covariance have a logarithmic one.

    Parameters
    ----------
    diagnostics
        Those of one fit.
    ax
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import xdenoise
    >>> diagnostics = xdenoise.simulate(rng=0).observed.denoise.optimal().diagnostics
    >>> ax = xdenoise.plot.spectrum(diagnostics)
    >>> ax.get_title()
    'Spectrum: rank 4'
    >>> plt.close(ax.figure)
    """
    fit = reading.one_fit(diagnostics)
    kinds, traits = reading.mode_kinds(fit), traits_of(fit.attrs)
    rank = kinds.count(Kind.TAPS)
    values = fit["eigenvalues"].to_numpy()[: max(2 * rank, 20)]
    ax = canvas.axes(ax)
    ax.set_ylabel(text.axis_label(xr.DataArray(), traits.eigenvalue_label))
    if traits.eigenvalues_are_shares:
        ax.set_ylim(0, 1.05)
    else:
        # Rounding error in place of a zero would stretch the axis over twenty decades.
        values = np.where(values > 1e-14 * np.nanmax(values, initial=0), values, np.nan)
        ax.set_yscale("log")
    number = np.arange(1, len(values) + 1)
    size = 5 if len(values) <= 30 else 3
    for label, part, style in (
        ("kept", number <= rank, {"color": canvas.SIGNAL}),
        ("removed", number > rank, {"color": canvas.REST, "markerfacecolor": "none"}),
    ):
        if part.any():
            ax.plot(number[part], values[part], "o", label=label)[0].set(markersize=size, **style)
    ax.axvline(rank + 0.5, color=canvas.REST, linestyle="--", linewidth=1)
    beside = f", and {len(kinds) - rank} slow" * (rank < len(kinds))
    ax.set(title=f"Spectrum: rank {rank}{beside}", xlabel="component", xlim=(0.3, len(values) + 1))
    canvas.whole_numbers(ax.xaxis)
    if len(values):  # a constant record has no spectrum
        ax.legend(frameon=False, fontsize="small", handletextpad=0)
    return ax


def pattern(
    diagnostics: xr.Dataset | xr.DataTree, mode: int = 1, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw one pattern of the signal, a row of ``basis``.

    A grid becomes a map, with 1-D or 2-D coordinates. Stations with a latitude and a longitude
    become points, and other stations bars. Cells without data are grey.

    Parameters
    ----------
    diagnostics
        Those of one fit. Of three space dimensions, select one first, as in ``.sel(level=500)``.
    mode
        Which pattern, counting from 1.
    ax
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import xdenoise
    >>> diagnostics = xdenoise.simulate(rng=0).observed.denoise.optimal().diagnostics
    >>> figure, (left, right) = plt.subplots(ncols=2)
    >>> xdenoise.plot.pattern(diagnostics, mode=2, ax=right).get_title()
    'Pattern 2'
    >>> plt.close(figure)
    """
    field = reading.one_mode(diagnostics, "basis", mode)
    field = field.squeeze() if field.size > 1 else xr.DataArray(field.values.ravel(), dims="cell")
    if field.ndim > 2:
        raise ValueError(
            f"The pattern is over {field.dims}, and a map shows two dimensions. Select along the "
            f"others first, as in diagnostics.isel({field.dims[0]}=0)."
        )
    ax = canvas.axes(ax)
    maps.draw(ax, field.compute(), "loading")
    kind = reading.mode_kinds(reading.one_fit(diagnostics))[mode - 1]
    ax.set_title(f"Pattern {mode}{_SUBTITLES[kind]}")
    return ax


def factor(
    diagnostics: xr.Dataset | xr.DataTree, mode: int = 1, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw one denoised factor: the strength of its pattern at each step.

    Parameters
    ----------
    diagnostics
        Those of one fit. For a part of the record, pass ``diagnostics.sel(time=slice(...))``.
    mode
        Which factor, counting from 1. Of lazy factors, only this one is loaded.
    ax
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import xdenoise
    >>> diagnostics = xdenoise.simulate(rng=0).observed.denoise.optimal().diagnostics
    >>> ax = xdenoise.plot.factor(diagnostics.sel(time=slice(0, 99)), mode=2)
    >>> len(ax.lines[0].get_ydata())
    100
    >>> plt.close(ax.figure)
    """
    values = selection.one_series("The factor", reading.one_mode(diagnostics, "factors", mode))
    return draw_factor(canvas.axes(ax), values.compute(), mode)


def draw_factor(ax: "Axes", values: xr.DataArray, mode: int) -> "Axes":
    """Draw a factor that is in memory."""
    series.draw(ax, values, color=canvas.SIGNAL)
    ax.set(title=f"Factor {mode}", ylabel=text.axis_label(values, "factor"))
    return ax


def before_after(
    observed: xr.DataArray, denoised: xr.DataArray, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw the record of one cell as it was observed, and denoised on top of it.

    Parameters
    ----------
    observed, denoised
        The same cell of the input and of the result, so that time is their only dimension.
    ax
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import xdenoise
    >>> da = xdenoise.simulate(rng=0).observed
    >>> denoised = da.denoise.optimal().denoised
    >>> ax = xdenoise.plot.before_after(da.sel(station=7), denoised.sel(station=7))
    >>> ax.get_title()
    'station = 7'
    >>> plt.close(ax.figure)
    """
    observed = selection.one_series("observed", observed)
    denoised = selection.one_series("denoised", denoised)
    ax = canvas.axes(ax)
    cell.compare(ax, observed.compute(), denoised.compute())
    return ax
