"""How far to follow the area mean of what the other modes leave.

A signal that all cells share may be too weak in each to become a mode. In their mean, most of the
noise is gone. The mean is taken for a line, plus an integrated random walk, plus noise. The best
estimate of the first two is a smoothing spline (Wahba, 1978), whose period the likelihood gives.
"""

from functools import lru_cache

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.apply.splines import spline
from xdenoise._models.denoise.smoother.peaks import noise_shapes

_WAVES = 128
"""The likelihood is that of so many of the slowest cosines. Quicker signal is for the taps."""
_SHORTEST_PERIOD = 4
"""In memories, or in the periods of the quickest of those cosines if that is more."""
_EVIDENCE = 7.0
"""Twice the log-likelihood ratio that the line and the bends need: a slope of 3.2 errors."""
_UNPROVEN_PERIOD = 1 / 4
"""Of the record: the shortest period without evidence from what was left. It costs the noise of
ten steps of the area mean. Following the IPSL run's twice as closely adds 5% to its error."""


def spline_period(whole: Array, left: Array, memory: int, has_trend: bool) -> float | None:
    """Return the period of the spline through what is `left` of the area mean, or None for none.

    A trend always gets one, which follows the bends of the `whole` mean. The other modes take
    enough of a bend to hide it from a test, and still flatten it at the ends.
    """
    period, evidence = _fit(left, memory)
    if evidence < _EVIDENCE and not has_trend:
        return None
    along_whole = max(_fit(whole, memory)[0], _UNPROVEN_PERIOD * len(whole))
    return along_whole if evidence < _EVIDENCE else min(period, along_whole)


def _fit(series: Array, memory: int) -> tuple[float, float]:
    """Return the period, and twice the log-likelihood ratio against noise alone (Whittle's)."""
    from scipy.fft import dct

    present = ~np.isnan(series)
    series = series / (np.nanstd(series) or 1.0)
    line = spline(series, np.inf)
    waves = dct(np.where(present, series - line, 0), norm="ortho")[2 : 2 + _WAVES]
    power = waves**2 / present.mean() + NEGLIGIBLE**2
    periods, inverses, logarithms = _spectra(len(series), len(power), memory)
    levels = inverses @ power / len(power)
    misfit = len(power) * np.log(levels) + logarithms
    best = np.unravel_index(misfit.argmin(), misfit.shape)
    slope = max(np.var(line[present]) * present.sum() / levels[best], 1)
    evidence = misfit[:, 0].min() - misfit[best] + slope - 1 - np.log(slope)
    return float(periods[best[1]]), float(evidence)


@lru_cache(maxsize=4)
def _spectra(n_steps: int, n_waves: int, memory: int) -> tuple[Array, Array, Array]:
    """Return the periods to try. For each noise and period: one over the spectrum, and its log."""
    frequencies = np.arange(2, 2 + n_waves) * np.pi / n_steps
    shortest = _SHORTEST_PERIOD * max(memory + 1, 2 * np.pi / frequencies[-1])
    periods = np.append(np.inf, np.geomspace(shortest, max(2 * n_steps, shortest), 24))
    bends = 1 + (2 * np.pi / periods[:, None] / frequencies) ** 4
    shapes = noise_shapes(frequencies, memory)[:, None] * bends
    return periods, 1 / shapes, np.log(shapes).sum(axis=-1)
