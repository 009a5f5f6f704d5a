"""The smoother for white noise: an autoregression for each variate, and a level for its noise."""

from dataclasses import replace

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.checks.short_memory import suggest_memory
from xdenoise._models.denoise.smoother import noise_level
from xdenoise._models.denoise.smoother.checks import Filters, check_smoothing, filtered_moments
from xdenoise._models.denoise.smoother.lags import (
    autocovariances,
    crossed_pairs,
    has_empty_steps,
    last_covered_lag,
)
from xdenoise._models.denoise.smoother.patterns import (
    LEAST_GAIN,
    Smoother,
    along,
    leading,
    regress_on_quiet_steps,
    reliable_share,
    sorted_modes,
)
from xdenoise._models.denoise.smoother.spectra import (
    PowerSpectra,
    fit_spectra,
)
from xdenoise._models.denoise.smoother.variates import Variates, find_variates
from xdenoise._models.denoise.types import EigenSpectrum, Moments
from xdenoise._runtime.batches import Calls

_SPANS = (16, 128)
"""The fewest lags that still shape a spectrum, and the most that help on hourly records."""
_MOST_MOMENTS = 2**19
"""Each lag has `k²` moments. Within `_SPANS`, a block of the pass holds no more than this."""
_STEPS_PER_ORDER = 8
"""A longer autoregression would have a spectrum with an error above a half."""
_FADED = 0.1
"""An autocorrelation that explains no more than 1% of the variance."""
_BRIEF = 0.55
"""A mean of two steps has 0.5 at lag 1. Daily weather mostly has more."""


def span(spectrum: EigenSpectrum, n_scores: int) -> int:
    """Return how many lags the filters need. The checks are exact for filters of half of it."""
    return min(int(np.clip(_MOST_MOMENTS // n_scores**2, *_SPANS)), _longest_order(spectrum))


def _longest_order(spectrum: EigenSpectrum) -> int:
    return max(spectrum.n_steps // _STEPS_PER_ORDER, 2)


def with_crossed_only(moments: Moments) -> Moments:
    """Clear the moments that a solver is free to skip, so that all solvers give the same fit."""
    crossed = crossed_pairs(moments)
    return moments if crossed.all() else replace(moments, lagged=moments.lagged * crossed)


def fit(moments: Moments, lags: int) -> Calls[Smoother]:
    """Fit the filters, and check them."""
    variates = yield from find_variates(moments, lags)
    filters = yield from _fit_filters(moments, variates, lags)
    signal, removed = filtered_moments(moments, filters)
    shares = np.zeros(len(filters.kept))
    shares[filters.kept] = np.diag(signal[0])
    modes, order = sorted_modes(moments, filters.axes, filters.patterns, filters.kept, shares)
    return Smoother(
        modes,
        np.eye(1, filters.removal.shape[1]) - filters.removal[order],
        variates,
        leading(filters.axes, filters.patterns, variates.n_mixed),
        check_smoothing(moments, filters, order, signal, removed),
        (yield from suggest_memory(moments, variates.rank))
        if _mostly_forgetful(filters, moments.n_working)
        else 0,
    )


def _mostly_forgetful(filters: Filters, n_working: int) -> bool:
    """Say whether half of the working variates have some memory, and forget within a few steps.

    Most daily records have a few such variates, which are weather.
    """
    autocorrelation = np.abs(np.fft.irfft(filters.power[:n_working]))
    brief = (autocorrelation[:, 1] > _FADED) & (autocorrelation[:, 1] < _BRIEF)
    return bool(np.mean(brief & (autocorrelation[:, 3:5].max(axis=1) < _FADED)) >= 0.5)


def _fit_filters(moments: Moments, variates: Variates, lags: int) -> Calls[Filters]:
    """Estimate each variate's spectrum and noise, and from them its filter."""
    longest = min(len(moments.pairs) - 1 - 2 * lags, _longest_order(moments.spectrum))
    longest = max(min(longest, last_covered_lag(moments.pairs)), 1)

    def measure(axes: Array) -> Calls[tuple[PowerSpectra, Array]]:
        """Take the leading variates, or all."""
        autocorrelation = autocovariances(moments, axes, longest)
        n_steps = max(moments.pairs[1:].max() + 1, 2)
        chance, gappy = variates.chance[: axes.shape[1]], has_empty_steps(moments)
        spectra = yield from fit_spectra(autocorrelation, n_steps, chance, variates.n_mixed, gappy)
        ceiling = along(axes, variates.unpredictable)
        ceiling[variates.rank :] = 1
        return spectra, np.minimum(spectra.lowest, np.maximum(ceiling, 0))

    axes, patterns = regress_on_quiet_steps(moments, variates.axes, variates.rank)
    spectra, lowest = yield from measure(axes)
    floor = noise_level.isotropic_floor(moments.spectrum, axes, lowest)
    loudness = patterns**2 @ moments.variances
    floor *= noise_level.floor_share(spectra, lowest, along(axes, floor), loudness)
    noise = noise_level.noise_variances(spectra, lowest, along(axes, floor), loudness)

    if variates.rank > 1:
        # Filtering variates one by one is best if their noises are uncorrelated too.
        dynamic = slice(variates.rank)
        among = axes[:, dynamic].T @ floor @ axes[:, dynamic]
        rotation = noise_level.noise_axes(among, noise[dynamic])
        axes[:, dynamic] = axes[:, dynamic] @ rotation
        patterns[dynamic] = rotation.T @ patterns[dynamic]
        rotated, lowest[dynamic] = yield from measure(axes[:, dynamic])
        spectra = spectra.with_leading(rotated)
        loudness = patterns**2 @ moments.variances
        noise = noise_level.noise_variances(spectra, lowest, along(axes, floor), loudness)

    reliable = reliable_share(moments, patterns)
    gain = reliable[:, None] * np.maximum(1 - noise[:, None] / spectra.power, 0)
    kept = gain.max(axis=1) > LEAST_GAIN
    reach = np.where(kept, spectra.order, 0)
    removal = np.eye(1, int(reach.max()) + 1).repeat(len(kept), axis=0)
    removal[kept] = np.fft.irfft(1 - gain[kept])[:, : removal.shape[1]]
    removal[np.arange(removal.shape[1]) > reach[:, None]] = 0
    noise = np.where(kept, 1 - reliable * (1 - noise), 1)
    return Filters(axes, patterns, kept, removal, reach, spectra.power, noise)
