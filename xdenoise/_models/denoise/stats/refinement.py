"""Sharpen the dynamic variates, once their number is known.

Variates are columns of weights on the scores. A weight of a variate whose squared canonical
correlation is `ρ²` has the sampling variance `(1 − ρ²) / (ρ² T)`, its size "by chance".
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.denoise.stats.correlations import both_sides, directions, leading_directions
from xdenoise._models.denoise.stats.dimension import count_above_noise
from xdenoise._models.denoise.stats.subspaces import traces_with, turned
from xdenoise._models.denoise.types import Moments
from xdenoise._runtime.batches import Calls, together

REFITS = 2
"""The first refit cleans the predictors of the second. One alone loses 10% on "spikes"."""
_SHRUNK_DEVIATIONS = 2
"""Further scores seldom help, so their weights must beat chance by so many standard deviations."""
_IDLE_DEVIATIONS = 10
"""A weight that is cleared in error lets loud noise through, so any doubt must be tiny."""
_CLEAR_MEMORY = 1e-3
"""A low p-value, since a false alarm gives up all that the further scores could cancel."""


def refine(moments: Moments, variates: Array, n_scores: int, lags: int) -> Calls[Array]:
    """Turn variates over the working scores into better, orthonormal ones over `n_scores`."""
    if (rank := variates.shape[1]) == 0:
        return np.zeros((n_scores, 0))
    floor = max(rank, count_above_noise(moments.spectrum))
    refined: Array = yield from together(
        _refine, moments, variates, n_scores=n_scores, lags=lags, floor=floor
    )
    return refined


def _refine(moments: Moments, variates: Array, n_scores: int, lags: int, floor: int) -> Array:
    (m, rank), n_steps = variates.shape[1:], moments.spectrum.n_steps
    # Their own neighbours are far fewer regressors than those of all scores, and overfit less.
    offsets = both_sides(lags, rank, n_steps)
    for _ in range(REFITS):
        variates = leading_directions(moments.lagged[..., :m, :m], variates, offsets)[1][..., :rank]
    variates = np.eye(n_scores, m) @ variates
    # At full rank, some variates may have no memory to hold them to the loud scores.
    if rank < m < n_scores:
        lagged = moments.lagged[..., :n_scores, :n_scores]
        analyse = partial(leading_directions, lagged, offsets=offsets)
        wider = with_further_scores(variates, analyse, m, n_steps)
        # Further scores that have memory of their own would displace louder signal.
        variates = np.where(_leaves_memory(moments, wider, lags)[:, None, None], variates, wider)
    if floor >= n_scores:
        return variates
    return _without_idle_weights(moments, variates, offsets, floor)


def with_further_scores(
    variates: Array, analyse: Callable[[Array], tuple[Array, Array]], n_working: int, n_steps: float
) -> Array:
    """Refit with the scores beyond the working ones, which can cancel spikes and bad sensors.

    Most often they only add sampling error, so their weights shrink, to zero unless they beat
    chance. Groups of doubling length shrink together: the first few scores matter most.
    `analyse` is the canonical analysis of all scores against the neighbours of some variates.
    """
    rank = variates.shape[-1]
    for _ in range(REFITS):
        squared, variates = analyse(variates)
        squared, variates, start = squared[..., None, :rank], variates[..., :rank], n_working
        while (group := variates[..., start : 2 * start, :]).size:
            found = n_steps * squared * np.sum(group**2, axis=-2, keepdims=True)
            chance = _chi_squared_bound(group.shape[-2], _SHRUNK_DEVIATIONS) * (1 - squared)
            group *= np.maximum(found - chance, 0) / np.maximum(found, np.finfo(float).tiny)
            start *= 2
        variates = np.linalg.qr(variates)[0]
    return variates


def _leaves_memory(moments: Moments, variates: Array, lags: int) -> Mask:
    """Test the summed autocovariance that the variates leave in the further scores."""
    from scipy.special import chdtrc

    n_scores, m = variates.shape[1], moments.n_working
    left = np.eye(n_scores)[:, m:] - variates @ variates[:, m:].mT
    traces = traces_with(moments.damped[:, 1 : lags + 1, :n_scores, :n_scores], left @ left.mT)
    statistic = moments.spectrum.n_steps * np.sum(traces**2, axis=1) / (n_scores - m)
    return np.asarray(chdtrc(lags, statistic) < _CLEAR_MEMORY)


def _without_idle_weights(
    moments: Moments, variates: Array, offsets: list[int], floor: int
) -> Array:
    """Clear a variate's weights on the scores from the noise's `floor` on, if they only do harm.

    Chance weights cost a share of the signal's variance, however faint the noise is. They go if
    that cost passes the variance of the noise that they could cancel, unless they are far beyond
    chance.
    """
    (n_scores, rank), n_steps = variates.shape[1:], moments.spectrum.n_steps
    own = turned(moments.lagged[..., :n_scores, :n_scores], variates)
    squared, rotation = directions(own, np.eye(rank), offsets)
    rotated, variances = variates @ rotation, moments.variances[:, :n_scores, None]
    found = np.sum(rotated[:, floor:] ** 2, axis=1)
    costly = found * np.sum(variances * rotated**2, axis=1) > variances[:, floor]
    chance = _chi_squared_bound(max(moments.n_working - floor, 1), _IDLE_DEVIATIONS) * (1 - squared)
    rotated[:, floor:] *= ~(costly & (n_steps * squared * found < chance))[:, None]
    return np.linalg.qr(rotated)[0]


def _chi_squared_bound(n_terms: int, deviations: float) -> float:
    """Return the mean of a sum of squared standard normals, plus so many standard deviations."""
    return float(n_terms + deviations * np.sqrt(2 * n_terms))
