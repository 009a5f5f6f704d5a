"""Allowing for rough noise: spikes, heavy tails, and loudness that changes with the season.

The pass over the scores calls `damping` and `energy` for each step. The rest reads their moments.
"""

import numpy as np

from xdenoise._math.types import Array, PerPanel
from xdenoise._models.denoise.stats.subspaces import turned
from xdenoise._models.denoise.types import Moments

_USUAL_DEVIATIONS = 3
"""Damping then touches about one Gaussian step in a hundred, and costs steady noise nothing."""
_RESTORED_SHARE = 0.03
"""The share of the variance lost to damping that `whitener` counts as white noise. At 0, two huge
spikes pass for memory. At 1, a loud season hides the signal."""
_MOST_BLAMED = 2.0
"""So the tests count at least a third of the steps that they would without the blame."""


def damping(squared_norm: Array, n_working: int) -> Array:
    """Return a weight for each step from the squared norm of its `n_working` leading scores.

    It is 1 up to three standard deviations above a Gaussian step's mean. Beyond, the wilder a step
    the less is left of it: two spikes that were merely clipped could still pass for memory.
    """
    limit = n_working + _USUAL_DEVIATIONS * np.sqrt(2 * n_working)
    return limit / np.maximum(squared_norm, limit)


def energy(squared_norm: Array, weight: Array) -> Array:
    """Return two columns: each step's squared norm, as it is and damped."""
    return np.column_stack([squared_norm, squared_norm * weight**2])


def whitener(covariance: Array) -> Array:
    """Return the matrix that takes the damped covariance of white series back to about one.

    A direction that holds nothing but spikes must not be scaled back up to where they count again.
    """
    lost = np.eye(covariance.shape[-1]) - covariance
    values, vectors = np.linalg.eigh(covariance + _RESTORED_SHARE * lost)
    return (vectors / np.sqrt(values)[..., None, :]) @ vectors.mT


def whiten(damped: Array) -> tuple[Array, Array]:
    """Return damped lagged moments after `whitener`, and that change of coordinates."""
    change = whitener(damped[..., 0, :, :])
    white = turned(damped, change)
    white[..., 0, :, :] = np.eye(change.shape[-1])
    return white, change


def volatility_clustering(moments: Moments, lags: int) -> PerPanel:
    """Return how far loud steps follow loud steps, beyond what Gaussian memory explains.

    It is 0 for steady noise. If all working scores were noise, it would be the relative excess in
    the variance of their lagged covariances.
    """
    # Bursts of a step or two show only at the first lags, where spikes must be damped.
    damped = _energy_excess(moments, moments.damped, 1)[..., :lags]
    # Damping can hide a loud season without evening it out. A season shows at every lag of the
    # undamped energy, and a chance pair of spikes at only one.
    undamped = np.sort(_energy_excess(moments, moments.lagged, 0))
    last = undamped.shape[-1] - 1
    median = (undamped[..., last // 2] + undamped[..., (last + 1) // 2]) / 2
    return np.maximum(np.maximum(damped.mean(axis=-1), median), 0)


def _energy_excess(moments: Moments, lagged: Array, column: int) -> Array:
    """Return, by lag from 1, the mean product of energies over its Gaussian value, less 1."""
    m, used = moments.n_weighed or moments.n_working, slice(1, moments.n_lags)
    gaussian = 2 * (lagged[..., used, :m, :m] ** 2).sum((-2, -1))
    products = moments.energy[..., used, column, column] - gaussian
    coverage = np.maximum(moments.pairs[..., used], 1) / moments.spectrum.n_steps
    # The floor is that of `whitener`.
    mean = np.maximum(lagged[..., :1, :m, :m].trace(axis1=-2, axis2=-1), _RESTORED_SHARE)
    return np.asarray(products / (mean**2 * coverage) - 1)


def noise_excess(volatility_clustering: PerPanel, moments: Moments, rank: int) -> PerPanel:
    """Return the excess if all the clustering comes from the directions that are not signal.

    Where few are left, that blames them for the signal's own calm and busy spells, so it is capped.
    """
    m = moments.n_weighed or moments.n_working
    blamed = volatility_clustering * (m / max(m - rank, 1)) ** 2
    return np.minimum(blamed, volatility_clustering + _MOST_BLAMED)


def effective_steps(moments: Moments, lags: int, excess: PerPanel) -> PerPanel:
    """Return the length of a steady, gapless record whose lagged covariances vary as much."""
    pairs = moments.pairs[..., 1 : lags + 1].max(axis=-1, initial=1)
    return moments.spectrum.n_steps**2 / (pairs + 1) / (1 + excess)
