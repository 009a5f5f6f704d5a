"""What a healthy station's departure does by itself: its loudness, its spikes and its memory.

The spectrum is a power law. Its slowest cosines enter the regression as columns with a prior
variance each, and all that is faster counts as white, at the level where the cosines end.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.homogenize.core.faults import Design

_SPIKE = 4.0
"""Standard deviations from the running median, beyond which a value's weight falls away."""
_LOUDNESS_STEPS = 120
"""The fewest steps over which the loudness is averaged: it then errs by about a tenth."""
_SCALES = 4
_FINEST, _COARSEST = 128, 16
"""The spectrum is measured on means over these shares of the record, which few jumps touch."""
_OWN_SLOPE = 0.4
"""The weight of a station's own slope, which is noisy, against the median of the network."""
_LEAST_SLOPE = 0.15
"""No departure is trusted to be quite white over the whole record."""


@dataclass(frozen=True)
class Spectrum:
    """A station's noise as it was measured."""

    weights: Array
    """The relative precision of each step: 0 in a gap, and nearly 0 at a spike."""
    scale: float
    """In steps: the middle of the scales that were measured."""
    level: float
    """The variance of weighted noise at that scale, as if it were white."""
    slope: float
    """The power of the scale with which that grows: 0 for white noise, 2 for a random walk."""
    std: float
    """Of a single step."""


@dataclass(frozen=True)
class Noise:
    """A station's noise as the regression takes it."""

    weights: Array
    wave_variances: Array
    std: float

    @property
    def steps(self) -> Index:
        """Those that can be used."""
        return np.flatnonzero(self.weights > 0)


def measure(residual: Array, variance: Array, design: Design, least: float) -> Spectrum:
    """Describe a departure without its known faults. No step is taken as quieter than `least`."""
    from scipy.ndimage import median_filter

    used = np.isfinite(variance)
    values, spread = residual[used], np.sqrt(variance[used])
    spread *= _loudness(np.diff(values) / spread[1:], design.months[used])
    spread = np.maximum(spread, least)
    # This median follows every level, and passes over anything shorter.
    running = median_filter(values, 2 * design.shortest - 1, mode="mirror")
    excess = np.abs(values - running) / (_SPIKE * spread)
    trust = np.maximum(excess, 1) ** -4
    tamed = running + trust * (values - running)

    finest, coarsest = max(len(values) / _FINEST, 1), max(len(values) / _COARSEST, 3)
    scales = np.rint(np.geomspace(finest, coarsest, _SCALES)).astype(int)
    powers = [_haar_variance(tamed, spread**-2.0, scale) for scale in scales]
    log_powers = np.log(np.maximum(powers, (least / spread.mean()) ** 2))
    centred = np.log(scales) - np.log(scales).mean()
    weights = np.zeros(len(residual))
    weights[used] = trust / spread**2
    return Spectrum(
        weights,
        scale=float(np.exp(np.log(scales).mean())),
        level=float(np.exp(log_powers.mean())),
        slope=float(centred @ log_powers / (centred @ centred)),
        std=max(float(np.sqrt(_robust_mean((tamed - tamed.mean()) ** 2))), least),
    )


def model(spectrum: Spectrum, typical_slope: float, memory_share: float, design: Design) -> Noise:
    """Extend a measured spectrum to the length of the record, with a share of its slope."""
    slope = _OWN_SLOPE * spectrum.slope + (1 - _OWN_SLOPE) * typical_slope
    slope = float(np.clip(slope * memory_share, _LEAST_SLOPE, 2))
    n_waves, n_steps = design.waves.shape
    # A Haar wavelet of half-length L responds most to the cosine of wavenumber 0.75 T / L.
    scales = 0.75 * n_steps / np.append(np.arange(1, n_waves + 1), 2 * n_waves)
    *slow, white = spectrum.level * (scales / spectrum.scale) ** slope
    typical_weight = spectrum.weights[spectrum.weights > 0].mean()
    wave_variances = 2 * (np.array(slow) - white) / (n_steps * typical_weight)
    return Noise(spectrum.weights / white, wave_variances, spectrum.std)


def _loudness(changes: Array, months: Index) -> Array:
    """Return each step's standard deviation, by season and by period, from the steps' changes."""
    from scipy.ndimage import uniform_filter1d

    sizes = np.abs(np.append(changes[0], changes))
    # Each neighbour's spike makes two large changes, so a quarter of them may be wild.
    sizes = np.minimum(sizes, 4 * np.quantile(sizes, 0.7))
    usual = sizes.mean()
    if not usual:
        return sizes
    # Ten usual values are added to each month's, for a station that has few.
    by_month = (np.bincount(months, sizes / usual) + 10) / (np.bincount(months) + 10)
    window = max(_LOUDNESS_STEPS, len(sizes) // 30)
    by_period = uniform_filter1d(sizes / by_month[months], window)
    # A stuck or dry spell is quiet, and says nothing about the level.
    loudness = np.maximum(by_month[months] * by_period, 0.5 * usual)
    return loudness * np.sqrt(np.pi) / 2


def _haar_variance(values: Array, weights: Array, scale: int) -> float:
    """Return the squared difference of adjacent means over `scale` steps, in white noise's."""
    sums, totals = (np.cumsum(np.append(0, each)) for each in (weights * values, weights))
    totals = totals[scale:] - totals[:-scale]
    means = (sums[scale:] - sums[:-scale]) / totals
    differences = means[scale:] - means[:-scale]
    return _robust_mean(differences**2 / (1 / totals[scale:] + 1 / totals[:-scale]))


def _robust_mean(squares: Array) -> float:
    """Return the mean of squared Gaussians, cut at 2.5 standard deviations by their median."""
    middle = len(squares) // 2
    limit = 2.5**2 * np.partition(squares, middle)[middle] / 0.455
    return float(np.minimum(squares, limit).mean() / 0.978)
