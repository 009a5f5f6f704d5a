"""The smoother for noise with a memory: keep each variate's peaks, and remove its background.

The filters must reach many memories to either side. They are fitted in the frequency domain, from
the scores themselves, so that their length costs nothing.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.checks.projection import check_projection, time_scale
from xdenoise._models.denoise.smoother import noise_level
from xdenoise._models.denoise.smoother.cycles import cycles_in_any
from xdenoise._models.denoise.smoother.patterns import (
    LEAST_GAIN,
    Smoother,
    along,
    leading,
    regress_on_quiet_steps,
    sorted_modes,
)
from xdenoise._models.denoise.smoother.peaks import LONGEST_TIME_SCALE, SplitSpectra, split_spectra
from xdenoise._models.denoise.smoother.variates import Variates, find_persistent_variates
from xdenoise._models.denoise.types import Checks, Modes, Moments
from xdenoise._runtime.batches import Calls

_UNEXPLAINED = (0.7, 0.9)
"""From driven by the other variates to on its own. The paper's modes stay below the first."""
_TIME_SCALES_PER_REACH = 8
"""Taps fade by a factor of 3000 or more within so many time scales of the narrowest peak."""
_TAP_ERROR = 0.01
"""Cutting the taps short changes what they remove by less than this share, at any frequency."""


def fit(moments: Moments, lags: int, memory: int) -> Calls[Smoother]:
    """Fit the filters, and check them."""
    from scipy.fft import dct

    variates = find_persistent_variates(moments, lags)
    axes, patterns = regress_on_quiet_steps(moments, variates.axes, variates.rank)
    series = _without_gaps(moments, axes, variates.rank)
    cycles = cycles_in_any(series[: variates.n_mixed].T, variates.rank)
    transform = dct(series, norm="ortho", overwrite_x=True)
    spectra = split_spectra(transform**2, cycles, memory, variates.chance)

    power = spectra.peaks + spectra.background
    loudness = patterns**2 @ moments.variances
    gain = 1 - _noise_spectra(moments, variates, axes, spectra) / power
    gain *= _reliable_share(spectra, gain, loudness, moments.spectrum.n_steps)[:, None]
    kept = gain.max(axis=1) > LEAST_GAIN

    frequencies = np.arange(transform.shape[1]) * np.pi / transform.shape[1]
    filtered = np.zeros_like(transform)
    for row in np.flatnonzero(kept):
        filtered[row] = transform[row] * (1 - _removal(spectra, gain[row], frequencies))
    modes, order = sorted_modes(moments, axes, patterns, kept, np.mean(filtered**2, axis=1))
    reach = min(len(frequencies), _TIME_SCALES_PER_REACH * LONGEST_TIME_SCALE * (memory + 1))
    noise = np.where(kept, ((1 - gain) * power) @ spectra.widths / (power @ spectra.widths), 1)
    checks = yield from _check(
        moments, modes, order, patterns, transform, filtered[order], variates.n_mixed
    )
    return Smoother(
        modes,
        _taps(spectra, gain[order], reach),
        variates,
        leading(axes, patterns, variates.n_mixed),
        replace(checks, noise_covariance=(patterns.T * noise) @ patterns),
    )


def _without_gaps(moments: Moments, axes: Array, rank: int) -> Array:
    """Return the variates as rows, with empty steps filled so as to keep their spectra.

    Zeros would scatter a loud peak over all frequencies, and a line would give noise a memory.
    """
    assert moments.scores is not None
    series, present = axes.T @ moments.scores.T, moments.scores.any(axis=1)
    if not present.all():
        steps = np.arange(series.shape[1])
        for row in series[:rank]:
            row[:] = np.interp(steps, steps[present], row[present])
        series[rank:] /= np.sqrt(present.mean())
    return series


def _noise_spectra(
    moments: Moments, variates: Variates, axes: Array, spectra: SplitSpectra
) -> Array:
    """Return the part of each spectrum that is noise.

    A floor that all directions share always is, even in a peak's tail. So is the rest of the
    background, unless other variates predict it.
    """
    background = spectra.background
    variances = background @ spectra.widths
    level = along(axes, noise_level.isotropic_floor(moments.spectrum, axes, variances))
    floor = level[:, None] * np.median(background / variances[:, None], axis=0)

    # The harmonic mean of a spectrum is what the series' own neighbours leave unexplained.
    unexplained = along(axes, variates.unpredictable)
    unexplained *= (1 / (spectra.peaks + background)) @ spectra.widths
    driven = np.interp(unexplained, _UNEXPLAINED, (1, 0))
    driven[variates.rank :] = 0
    noise = background - driven[:, None] * np.maximum(background - floor, 0)
    least = np.minimum(floor, spectra.peaks + background)[: variates.rank]
    noise[: variates.rank] = np.maximum(noise[: variates.rank], least)
    return noise


def _reliable_share(spectra: SplitSpectra, gain: Array, loudness: Array, n_steps: int) -> Array:
    """Return James and Stein's factor for each pattern, as `patterns.reliable_share` does.

    Its error comes from the noise of all variates, at the frequencies that its own filter keeps.
    """
    power = spectra.peaks + spectra.background
    signal = gain * power * spectra.widths
    variances = np.maximum(signal.sum(axis=1), NEGLIGIBLE)
    by_chance = signal @ (loudness @ ((1 - gain) * power)) / variances / n_steps
    return np.maximum(1 - by_chance / (loudness * variances), 0)


def _removal(spectra: SplitSpectra, gain: Array, frequencies: Array) -> Array:
    """Interpolate `1 − gain` in its logarithm, since a loud peak must lose next to nothing."""
    logarithm = np.log(np.maximum(1 - gain, NEGLIGIBLE))
    return np.exp(np.interp(frequencies, spectra.frequencies, logarithm))


def _taps(spectra: SplitSpectra, gains: Array, reach: int) -> Array:
    """Return the taps with these gains, each as short as it can be."""
    from scipy.fft import irfft, next_fast_len

    frequencies = np.linspace(0, np.pi, next_fast_len(2 * reach, real=True) + 1)
    taps = np.zeros((len(gains), reach))
    for row, gain in zip(taps, gains, strict=True):
        row[:] = irfft(1 - _removal(spectra, gain, frequencies))[:reach]
        row[2 * np.cumsum(np.abs(row[::-1]))[::-1] < _TAP_ERROR * (1 - gain.max())] = 0
    return taps[:, : np.flatnonzero(taps.any(axis=0)).max(initial=0) + 1]


def _check(
    moments: Moments,
    modes: Modes,
    order: NDArray[np.intp],
    patterns: Array,
    transform: Array,
    filtered: Array,
    n_mixed: int,
) -> Calls[Checks]:
    """Test the variates that are removed whole, and describe the rest from their transforms.

    `filtered` is what the variates listed in `order` keep of `transform`.
    """
    assert moments.far is not None
    mixed = order < n_mixed
    checks = yield from check_projection(
        moments, Modes(modes.filters[:, mixed], modes.basis[mixed], modes.variances[mixed])
    )
    n_time, beyond = transform.shape[1], np.arange(len(checks.removed_autocorrelation)) + 1
    lags = np.array([0, 1, 2, *(moments.far.memory + beyond)])
    waves = np.cos(np.outer(np.arange(n_time) * np.pi / n_time, lags)) / n_time

    transform[order] -= filtered
    removed = np.sum(((patterns * np.sqrt(moments.variances)).T @ transform) ** 2, axis=0) @ waves
    removed[0] += max(moments.spectrum.total - moments.variances.sum(), 0)
    kept = filtered**2 @ waves
    kept /= np.maximum(kept[:, :1], np.finfo(float).tiny)
    return replace(
        checks,
        signal_covariance=patterns[order].T @ (filtered @ filtered.T / n_time) @ patterns[order],
        removed_autocorrelation=removed[3:] / max(removed[0], NEGLIGIBLE * moments.spectrum.total),
        mode_autocorrelation=kept[:, 3:],
        mode_time_scale=time_scale(kept[:, 1:3], moments.spectrum.n_steps),
    )
