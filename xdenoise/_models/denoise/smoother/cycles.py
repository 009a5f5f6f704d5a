"""Cycles: frequencies at which the scores hold far more power than at the frequencies nearby.

A canonical analysis can afford one score for every 12 steps. On a short record a cycle may lie
below those, spread thinly over many quieter scores. Summed over them it still stands out, because
it has the same frequency in all.
"""

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.stats.correlations import root_p_value
from xdenoise._models.denoise.types import Moments

_FALSE_ALARM = 1e-3
"""The chance that noise alone shows a cycle. A false one costs as much as a false mode."""
_STEPS_PER_SEARCHED = 4
"""All the scores of a wide record together span every series, and so have a flat spectrum."""
_NEARBY = 16
"""A peak must beat the median of so many independent frequencies on either side."""
_PEAK_WIDTH = 2
"""Independent frequencies on either side that belong to a peak, if its amplitude drifts."""
_FEWEST_PERIODS = 4
"""Anything slower is a trend, which the canonical analysis finds."""
_MOST_CYCLES = 12
"""Enough for the harmonics of a day and a year. It bounds the cost."""


def find_cycles(series: Array) -> list[tuple[float, float]]:
    """Return the frequencies that stand out in some uncorrelated columns together, strongest first.

    Each is in radians a step, and comes with the power around it, where white noise has its
    variance.
    """
    from scipy.fft import next_fast_len, rfft
    from scipy.ndimage import maximum_filter1d, median_filter
    from scipy.special import fdtri, gammaincinv

    n_time, n_series = series.shape
    length = 2 * next_fast_len(n_time, real=True)  # every second frequency is independent
    power = np.mean(np.abs(rfft(series, length, axis=0)) ** 2, axis=1, dtype=float) / n_time
    level = median_filter(power, 4 * _NEARBY + 1, mode="mirror")
    level *= n_series / gammaincinv(n_series, 0.5)
    # The median is about as good as the mean of half of the frequencies that it comes from.
    limit = fdtri(2 * n_series, 2 * n_series * _NEARBY, 1 - _FALSE_ALARM / len(power))
    highest = power == maximum_filter1d(power, 6 * _PEAK_WIDTH + 1)
    peaks = np.flatnonzero(highest & (power > limit * level))
    peaks = peaks[peaks >= 2 * _FEWEST_PERIODS]
    cycles = []
    for peak in peaks[np.argsort(-power[peaks])][:_MOST_CYCLES]:
        around = peak + np.arange(-2 * _PEAK_WIDTH, 2 * _PEAK_WIDTH + 1)
        excess = np.maximum(power[np.minimum(around, length - around)] - level[peak], 0)
        cycles.append((2 * np.pi * np.average(around, weights=excess) / length, level[peak]))
    return cycles


def cycles_in_any(series: Array, n_alone: int) -> list[float]:
    """Return the cycles of each of the first `n_alone` columns, and of the rest together."""
    groups = np.split(series, np.arange(1, min(n_alone + 1, series.shape[1])), axis=1)
    found: list[float] = []
    for frequency, _ in (cycle for group in groups for cycle in find_cycles(group)):
        if all(abs(frequency - other) > 2 * np.pi * _PEAK_WIDTH / len(series) for other in found):
            found.append(frequency)
    return found[:_MOST_CYCLES]


def cycle_directions(moments: Moments, known: Array) -> Array:
    """Return columns over the scores, for the cycles that the `known` variates do not hold whole.

    Each is the combination of all the scores that is closest to a wave of drifting amplitude.
    """
    scores, n_steps, rank = moments.scores, moments.spectrum.n_steps, known.shape[1]
    assert scores is not None
    width = min(len(known), n_steps // _STEPS_PER_SEARCHED)
    found = [known[:, :0]]
    if width <= rank:
        return found[0]
    # The known variates come first, and then what they leave.
    searched = _orthonormal(scores[:, :width] @ np.linalg.qr(known[:width], mode="complete")[0])

    steps = np.arange(len(scores))[:, None]
    drift = np.hstack([np.ones_like(steps), 2 * steps / len(steps) - 1])
    for frequency, level in find_cycles(searched * np.sqrt(len(steps))):
        waves = np.hstack([drift * np.cos(frequency * steps), drift * np.sin(frequency * steps)])
        waves = _orthonormal(waves * scores.any(axis=1, keepdims=True))  # an empty step is zeros
        correlations = waves.T @ searched / np.sqrt(max(level, 1))
        if _significant(correlations[:, rank:], n_steps - rank).size:
            found.append(scores.T @ (waves @ _significant(correlations, n_steps)))
    return np.hstack(found)


def _orthonormal(columns: Array) -> Array:
    """Use a ridge far above rounding error: a wave of two steps has no sine, for one."""
    products = columns.T @ columns
    products += 1e-6 * np.trace(products) / len(products) * np.eye(len(products))
    return columns @ np.linalg.inv(np.linalg.cholesky(products)).T


def _significant(correlations: Array, n_steps: int) -> Array:
    """Return the combinations of the rows whose canonical correlations are beyond chance."""
    vectors, values, _ = np.linalg.svd(correlations, full_matrices=False)
    n_rows, n_columns = correlations.shape
    for found, value in enumerate(values):
        if (
            root_p_value(value**2, n_columns - found, n_rows - found, n_steps - found)
            >= _FALSE_ALARM
        ):
            return vectors[:, :found]
    return vectors
