"""How long each series of a fit remembers: the picture from which to read `noise_memory`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._drawing import canvas
from xdenoise._labels.saved import SavedFit
from xdenoise._math.types import NEGLIGIBLE
from xdenoise._models.denoise.labelled import reading

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Array = NDArray[np.float64]
_MAX_SERIES = 32
"""More lines than this hide each other."""
_STEPS_PER_SERIES = 8
"""With fewer, chance mixes the slow series with the fast ones."""
_MAX_STEPS = 2**17
"""These give autocorrelations to within 0.01, so more would only take time."""
_MAX_LAG = 2000
"""Several years of days, or months of hours."""


def noise_memory(diagnostics: xr.Dataset | xr.DataTree, *, ax: "Axes | None" = None) -> "Axes":
    """Draw how long the leading modes remember, to choose a `noise_memory`.

    The factors and the noise factors are recombined into series that range from the most
    predictable to the least, and each line is the autocorrelation of one. Noise is the bundle of
    lines that falls into the grey band of chance and stays there. Set `noise_memory` to the last
    lag at which that bundle is outside the band. If lines in it are blue, the fit has kept that
    noise.

    Parameters
    ----------
    diagnostics
        Those of one fit, best of `optimal`: the factors of `smooth` are filtered in time, which
        lengthens their memory. Of lazy factors, at most 32 are loaded.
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
    >>> ax = xdenoise.plot.noise_memory(diagnostics)
    >>> ax.get_title()
    'Memory of the modes: noise_memory = 0'
    >>> plt.close(ax.figure)
    """
    fit = reading.one_fit(diagnostics)
    series = xr.Dataset(leading_series(fit)).compute()
    if not can_draw(series):
        raise ValueError(
            "There is no memory to draw: the record is constant, or has fewer than "
            f"{_STEPS_PER_SERIES} steps with data. Pass the diagnostics of a longer record."
        )
    return draw(canvas.axes(ax), series, reading.noise_memory(fit))


def leading_series(fit: SavedFit) -> dict[str, xr.Variable]:
    """Return the series that the panel needs, lazy if the fit's are."""
    kept = fit["factors"].variable.set_dims((fit.dim, fit.own_name("mode"))).data
    removed = kept[:, :0]
    if "noise_factors" in fit:
        noise = fit["noise_factors"].variable.set_dims((fit.dim, fit.own_name("noise_mode")))
        removed = noise.data[:, : int(fit["noise_rank"])]
    room = min(len(kept) // _STEPS_PER_SERIES, _MAX_SERIES)
    n_kept = min(int(fit["signal_rank"]), room - min(removed.shape[1], room // 4))
    return {
        "kept": xr.Variable(("step", "kept_mode"), kept[:, :n_kept]),
        "removed": xr.Variable(("step", "removed_mode"), removed[:, : room - n_kept]),
    }


def can_draw(series: xr.Dataset) -> bool:
    """Whether the `leading_series` hold enough."""
    values = np.hstack([series["kept"].values, series["removed"].values])
    return bool(values.shape[1] and np.isfinite(values).all(axis=1).sum() >= _STEPS_PER_SERIES)


def draw(ax: "Axes", series: xr.Dataset, memory: int) -> "Axes":
    """Draw the `leading_series`, which are in memory."""
    values = np.hstack([series["kept"].values, series["removed"].values], dtype=float)
    values = values[: np.flatnonzero(np.isfinite(values).all(axis=1))[-1] + 1][-_MAX_STEPS:]
    last = min(max(min(len(values) // 8, _MAX_LAG), 2 * memory, 10), len(values) // 2)
    lags = np.arange(1, last + 1)
    curves, kept_shares, pairs = _autocorrelations(values, series["kept"].shape[1], lags)

    # Bartlett's two standard errors, for a typical series that is forgotten from this lag on.
    typical = np.median(np.nan_to_num(curves), axis=1) ** 2
    chance = 2 * np.sqrt((1 + 2 * (np.cumsum(typical) - typical)) / pairs)
    ax.fill_between(lags, -chance, chance, color=canvas.REST, alpha=0.25, lw=0, label="chance")
    for label, colour, chosen in (
        ("removed", canvas.REST, kept_shares <= 0.5),
        ("kept", canvas.SIGNAL, kept_shares > 0.5),
    ):
        for line in ax.plot(lags, curves[:, chosen], color=colour, linewidth=0.9)[:1]:
            line.set_label(label)
    if memory:
        ax.axvline(memory, color="black", linestyle="--", linewidth=1, label="noise_memory")
    ax.set(xscale="log", xlim=(1, last), xlabel="lag [steps]", ylabel="autocorrelation")
    ax.set_title(f"Memory of the modes: noise_memory = {memory}")
    ticks = [
        lag for power in range(7) for digit in (1, 2, 3, 5) if (lag := digit * 10**power) <= last
    ]
    ax.set_xticks(ticks, map(str, ticks))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.margins(y=0.15)
    ax.legend(loc="upper right", ncols=4, frameon=False, fontsize="small", borderpad=0)
    return ax


def _autocorrelations(values: _Array, n_kept: int, lags: Any) -> tuple[_Array, _Array, _Array]:
    """Unmix the columns by their autocorrelation at lags 1 and 2: a cycle may have none at one.

    Return each unmixed series' autocorrelations, the share of it that lies in the first `n_kept`
    columns, and the number of pairs of steps at each lag.
    """
    present = np.asarray(np.isfinite(values).all(axis=1))
    whitened = np.zeros_like(values)
    whitened[present], triangle = np.linalg.qr(values[present] - values[present].mean(axis=0))
    independent = np.abs(np.diag(triangle)) > 1e-6 * np.abs(triangle).max(axis=0)  # in float32
    whitened = whitened[:, independent] * np.sqrt(present.sum())

    def lagged_sums(earlier: Any, later: Any) -> _Array:
        one, two = (np.fft.rfft(side, 2 * len(values), axis=0) for side in (earlier, later))
        return np.fft.irfft(one.conj() * two, axis=0)[lags]

    # Pairs that start at even steps unmix those that start at odd ones, and the reverse. Judged on
    # the pairs that chose them, some series of white noise would seem to remember one step.
    sums, shares = np.zeros((3, len(lags), independent.sum())), np.zeros(independent.sum())
    for parity in (0, 1):
        lagged = [whitened[parity:-lag:2].T @ whitened[parity + lag :: 2] for lag in (1, 2)]
        rotation = np.linalg.eigh(sum((each + each.T) @ (each + each.T) for each in lagged))[1]
        unmixed = whitened @ rotation
        starts = (present & (np.arange(len(values)) % 2 != parity))[:, None]
        sums[0] += lagged_sums(unmixed * starts, unmixed)
        sums[1] += lagged_sums(unmixed**2 * starts, present[:, None])
        sums[2] += lagged_sums(starts, unmixed**2)
        shares += np.sum(rotation[: independent[:n_kept].sum()] ** 2, axis=0) / 2
    pairs = lagged_sums(present, present).round()
    pairs[pairs < 1] = np.nan
    # Over the squares of these very pairs, since a cycle can be far louder at the even steps.
    sizes = np.sqrt(np.maximum(sums[1] * sums[2], NEGLIGIBLE))
    return np.where(pairs[:, None] > 0, sums[0] / sizes, np.nan), shares, pairs
