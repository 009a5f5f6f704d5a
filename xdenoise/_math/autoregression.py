"""Autoregressions of many series at once, each in a row."""

from functools import lru_cache

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Mask

N_FREQUENCIES = 513
"""Spectra are sampled evenly from 0 to π, four times as finely as the longest filter resolves."""
_LARGEST_PARTIAL = 1 - NEGLIGIBLE
"""Keeps the spectrum of a series without noise finite."""
_FADED = 0.002
"""Partial autocorrelations below this share of the first would only lengthen the filter."""


def partial_autocorrelations(autocorrelation: Array) -> Array:
    """Turn autocorrelations from lag 0 into partial ones from lag 1, as Levinson did."""
    # Schur's form, with the lag first: it needs no sums, so each order takes few calls.
    ahead, behind = autocorrelation.T[1:].copy(), autocorrelation.T[:-1].copy()
    partials = np.zeros_like(ahead)
    for partial in partials:
        # Once a series is predicted to rounding error, further terms would fit only that error.
        np.divide(ahead[0], behind[0], out=partial, where=behind[0] > NEGLIGIBLE)
        np.minimum(np.maximum(partial, -_LARGEST_PARTIAL), _LARGEST_PARTIAL, out=partial)
        ahead, behind = ahead[1:] - partial * behind[1:], behind[:-1] - partial * ahead[:-1]
    return partials.T


def is_definite(autocorrelation: Array) -> Mask:
    """Mark the rows that are clearly the autocorrelation of some series."""
    innovation = np.prod(1 - partial_autocorrelations(autocorrelation) ** 2, axis=-1)
    return np.asarray(innovation > np.sqrt(NEGLIGIBLE))


def choose_order(partials: Array, n_steps: float, penalty: float) -> tuple[Array, Array]:
    """Return the orders `q` that maximise `Q − penalty · q`, and their `Q`.

    `Q = −T log(innovation variance)` is twice the log-likelihood ratio against white noise.
    """
    evidence = -n_steps * np.cumulative_sum(np.log1p(-(partials**2)), axis=-1, include_initial=True)
    order = np.argmax(evidence - penalty * np.arange(evidence.shape[-1]), axis=-1)
    return order.astype(float), np.take_along_axis(evidence, order[..., None], -1)[..., 0]


def power_spectrum(partials: Array) -> Array:
    """Return the spectra of series of unit variance, scaled so that white noise has 1."""
    response = np.abs(np.fft.rfft(_polynomial(partials), 2 * (N_FREQUENCIES - 1))) ** 2
    innovation = np.prod(1 - partials**2, axis=1, keepdims=True)
    return innovation / np.maximum(response, innovation * NEGLIGIBLE)


def _polynomial(partials: Array) -> Array:
    """Return the coefficients `1, −φ₁, …, −φ_q`."""
    polynomial = np.zeros((len(partials), partials.shape[1] + 1))
    polynomial[:, 0] = 1
    for order in range(1, polynomial.shape[1]):
        polynomial[:, : order + 1] -= partials[:, order - 1, None] * polynomial[:, order::-1]
    return polynomial


def fit_red_plus_white(autocorrelation: Array, n_steps: float) -> tuple[Array, Array]:
    """Return the partial autocorrelations and `Q` of the likeliest sum of red and white noise.

    A faint, slow signal needs a long autoregression. This gives one for only two parameters.
    """
    partials, weights = _red_plus_white_models(autocorrelation.shape[-1])
    innovation = autocorrelation @ weights.T
    smallest = np.maximum(innovation.min(axis=-1), NEGLIGIBLE)
    return partials[innovation.argmin(axis=-1)], -n_steps * np.log(smallest)


@lru_cache(maxsize=8)
def _red_plus_white_models(n_lags: int) -> tuple[Array, Array]:
    """Return a grid of models: partials, and weights that turn autocorrelations into innovation."""
    time_scale, ratio = np.meshgrid(np.geomspace(1, 1000, 20), np.geomspace(0.005, 50, 30))
    decay = np.exp(-np.arange(n_lags) / time_scale.reshape(-1, 1))
    autocorrelation = decay * (ratio / (1 + ratio)).reshape(-1, 1)
    autocorrelation[:, 0] = 1
    partials = partial_autocorrelations(autocorrelation)
    partials[partials < _FADED * partials[:, :1]] = 0
    response = np.abs(np.fft.rfft(_polynomial(partials), 2 * n_lags)) ** 2
    weights = np.fft.irfft(response)[:, :n_lags]
    weights[:, 1:] *= 2
    return partials, weights
