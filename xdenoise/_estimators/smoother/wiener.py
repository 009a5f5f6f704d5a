"""The smoother: a Wiener filter along time for each of `k` uncorrelated combinations of cells.

The combinations, or variates, are the columns of an orthogonal matrix over the scores. A variate
with spectrum `S(ω)` and white noise of variance `n` loses the share `n / S(ω)` of each frequency.
"""

from functools import partial

import numpy as np

from xdenoise._estimators.smoother import noise_level
from xdenoise._estimators.smoother.checks import Filters, check_smoothing, filtered_moments
from xdenoise._estimators.smoother.patterns import (
    chance_variance,
    regress_on_quiet_steps,
    reliable_share,
)
from xdenoise._estimators.smoother.spectra import (
    PowerSpectra,
    fit_spectra,
    last_covered_lag,
    without_empty_steps,
)
from xdenoise._estimators.smoother.variates import ALPHA, Variates, find_variates
from xdenoise._estimators.stats.dimension import working_dimension
from xdenoise._estimators.stats.rank import limit_working_dimension
from xdenoise._estimators.stats.subspaces import noise_basis, to_modes
from xdenoise._estimators.types import (
    Array,
    EigenSpectrum,
    Estimate,
    Modes,
    Moments,
    Plan,
    Recipe,
    Track,
    Traits,
)

TRAITS = Traits(
    eigenvalue_label="squared canonical correlation",
    lost_signal_remedy="Try a longer record, or smaller regions one by one",
    eigenvalues_are_shares=True,
    filters_in_time=True,
)
MOST_FILTERED_SCORES = 256
"""Enough for every direction of most networks. The cost of the passes grows with it."""
_SPANS = (16, 128)
"""The fewest lags that still shape a spectrum, and the most that help on hourly records."""
_PRODUCTS_PER_STEP = 2**19
"""The pass over the scores costs `k²` a lag; within `_SPANS`, it gets as many as this pays for."""
_STEPS_PER_ORDER = 8
"""A longer autoregression would have a spectrum with an error above a half."""
_SHORT_STEPS_PER_SCORE = 8
"""With more steps than this, the working scores are most of the scores, and no cycle hides."""
_NEGLIGIBLE_GAIN = 1e-9
"""Rounding error, where the gain should be zero."""


def recipe(lags: int, noise_memory: int = 0) -> Recipe:
    """Bind the settings."""
    return Recipe(
        partial(_plan, lags),
        partial(_estimate, lags),
        MOST_FILTERED_SCORES,
        TRAITS,
        lags,
        noise_memory,
    )


def _plan(lags: int, spectrum: EigenSpectrum) -> Plan:
    n_scores = min(len(spectrum.variances), MOST_FILTERED_SCORES)
    span = int(np.clip(_PRODUCTS_PER_STEP // n_scores**2, *_SPANS))
    # The checks are exact for filters of half the span.
    span = min(span, 2 * _longest_order(spectrum))
    n_working = min(working_dimension(spectrum), n_scores)
    short = spectrum.n_steps <= _SHORT_STEPS_PER_SCORE * n_scores
    return Plan(n_scores, n_working, span + 2 * lags, 2 * lags, keep_scores=short)


def _longest_order(spectrum: EigenSpectrum) -> int:
    return max(spectrum.n_steps // _STEPS_PER_ORDER, 2)


def _estimate(lags: int, moments: Moments, track: Track) -> Estimate:
    moments = limit_working_dimension(moments, lags, ALPHA)
    variates = find_variates(moments, lags)
    filters = _fit_filters(moments, variates, lags)
    signal, removed = filtered_moments(moments, filters)

    norm = np.sqrt(filters.patterns**2 @ moments.variances)
    variances = np.maximum(np.diag(signal[0]), 0) * norm**2
    kept = np.flatnonzero(filters.kept)
    kept = kept[np.argsort(-variances[kept], kind="stable")]
    modes = Modes(
        (filters.axes * norm)[:, kept], (filters.patterns / norm[:, None])[kept], variances[kept]
    )
    checks = check_smoothing(moments, filters, kept, signal, removed)
    return Estimate(
        modes,
        _noise_modes(moments, checks.noise_covariance),
        variates.squared_correlations,
        np.empty(0),
        checks,
        np.eye(1, filters.removal.shape[1]) - filters.removal[kept],
    )


def _fit_filters(moments: Moments, variates: Variates, lags: int) -> Filters:
    """Estimate each variate's spectrum and noise, and from them its filter."""
    longest = min(len(moments.lagged) - 1 - 2 * lags, _longest_order(moments.spectrum))
    longest = max(min(longest, last_covered_lag(moments.pairs)), 1)
    lagged = without_empty_steps(moments)[: longest + 1]

    def measure(axes: Array) -> tuple[PowerSpectra, Array]:
        autocorrelation = np.einsum("lid,id->dl", lagged @ axes, axes)
        n_steps = max(moments.pairs[1:].max() + 1, 2)
        spectra = fit_spectra(autocorrelation, n_steps, variates.chance, variates.n_mixed)
        return spectra, noise_level.lowest_level(spectra, _along(axes, variates.unpredictable))

    axes, patterns = regress_on_quiet_steps(moments, variates.axes, variates.rank)
    dynamic = slice(variates.rank)
    spectra, lowest = measure(axes)
    floor = noise_level.isotropic_floor(moments.spectrum, axes, lowest)
    floor *= noise_level.floor_share(spectra, lowest, _along(axes, floor))
    noise = noise_level.noise_variances(spectra, lowest, _along(axes, floor))

    # Filtering variates one by one is best if their noises are uncorrelated too.
    among = axes[:, dynamic].T @ floor @ axes[:, dynamic]
    rotation = noise_level.noise_axes(among, noise[dynamic])
    axes[:, dynamic], patterns[dynamic] = (
        axes[:, dynamic] @ rotation,
        rotation.T @ patterns[dynamic],
    )
    spectra, lowest = measure(axes)
    noise = noise_level.noise_variances(spectra, lowest, _along(axes, floor))

    reliable = reliable_share(moments, patterns, chance_variance(moments.spectrum))
    gain = reliable[:, None] * _gain(spectra, noise)
    noise = 1 - reliable * (1 - noise)
    kept = gain.max(axis=1) > _NEGLIGIBLE_GAIN
    reach = np.where(kept, spectra.order, 0)
    removal = _closest_taps(np.where(kept[:, None], 1 - gain, 1), spectra.power, reach)
    return Filters(axes, patterns, kept, removal, reach, spectra.power, np.where(kept, noise, 1))


def _along(axes: Array, covariance: Array) -> Array:
    return np.sum(axes * (covariance @ axes), axis=0)


def _gain(spectra: PowerSpectra, noise: Array) -> Array:
    """Return Wiener's `1 − n / S`, shrunk to zero where it is within its own sampling error."""
    gain = np.maximum(1 - noise[:, None] / spectra.power, 0)
    doubt = 2 * spectra.error[:, None] * (1 - gain) ** 2
    return np.maximum(gain - doubt / np.maximum(gain, _NEGLIGIBLE_GAIN), 0)


def _closest_taps(response: Array, power: Array, reach: Array) -> Array:
    """Return the symmetric taps within each `reach` whose output is closest to `response`'s.

    Merely cutting the taps short would let a loud spectral peak leak through their ripple.
    """
    taps = np.zeros((len(response), int(reach.max()) + 1))
    frequencies = np.linspace(0, np.pi, response.shape[1])
    waves = np.cos(np.outer(frequencies, np.arange(taps.shape[1])))
    waves[:, 1:] *= 2
    taps[:, 0] = np.sum(response * power, axis=1) / power.sum(axis=1)
    for row in np.flatnonzero(reach):
        length, weight = int(reach[row]) + 1, np.sqrt(power[row])
        design = waves[:, :length] * weight[:, None]
        taps[row, :length] = np.linalg.lstsq(design, response[row] * weight)[0]
    return taps


def _noise_modes(moments: Moments, covariance: Array) -> Modes:
    """Return the noise's leading patterns, and their series as well as a single step tells them."""
    m = moments.n_working
    size = np.sqrt(moments.variances[:m])[:, None]
    basis, _ = noise_basis(size * covariance[:m, :m] * size.T, np.empty((m, 0)))
    return to_modes(covariance[:m, :m] @ (size * basis) / size, basis, moments.variances)
