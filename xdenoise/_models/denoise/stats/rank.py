"""Sequential tests of how many combinations of the scores have memory.

Rank `d` says that all but `d` combinations are white, so that nothing at another step predicts
them. Two sets of predictors try: the past of every score, and the neighbours of the `d` dynamic
variates alone. The second is far smaller, so it finds a weak mode that a strong one drives.
"""

from dataclasses import replace

import numpy as np

from xdenoise._math.types import Array, Index, PerPanel
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.stats.correlations import (
    both_sides,
    directions,
    past_offsets,
    root_p_values,
    sidak_p_value,
)
from xdenoise._models.denoise.stats.dimension import STEPS_PER_SCORE
from xdenoise._models.denoise.types import Moments
from xdenoise._runtime.batches import Calls, together

_NOMINAL_STEPS = 1000
"""The length at which the level is `alpha`, as `Canonical` documents."""
_SHORTEST_STEPS = 200
"""The level stops rising here, at 5 `alpha`, lest short records of white noise get modes."""
_CLEAR_CLUSTERING = 0.5
"""Beyond the chance clustering of steady noise, which must not cost a short record any scores."""
_FEWEST_WORKING = 8
"""Room for a few modes and a few patterns of noise, however short the loud season is."""


def significance_level(alpha: float, n_steps: int) -> float:
    """Return the level of the tests: `alpha` at 1000 steps, and about inverse to the length.

    At a fixed level, a fixed share of records would get a false mode however long they are.
    """
    return float(-np.expm1(np.log1p(-alpha) * _NOMINAL_STEPS / max(n_steps, _SHORTEST_STEPS)))


def canonical_variates(
    moments: Moments, offsets: list[int], lags: int, alpha: float | None
) -> Calls[tuple[Array, Array, int, Array]]:
    """Analyse the damped working scores against their neighbours at these `offsets`.

    Return the squared correlations and the variates. With an `alpha`, the first rank that is not
    rejected follows, and the p-values of the ranks from 0. Without one, those are 0 and empty.
    """
    squared, variates, ranks, p_values = yield from together(
        _analyse, moments.working, offsets=tuple(offsets), lags=lags, alpha=alpha
    )
    return squared, variates, int(ranks), p_values[: ranks + 1]


def _analyse(
    moments: Moments, offsets: tuple[int, ...], lags: int, alpha: float | None
) -> tuple[Array, Array, Index, Array]:
    m = moments.n_working
    white, change = outliers.whiten(moments.damped[..., :m, :m])
    squared, variates = directions(white, np.eye(m), offsets)
    if alpha is None:
        return squared, change @ variates, np.zeros(len(white), np.intp), squared[:, :0]
    limit = significance_level(alpha, moments.spectrum.n_steps)
    p_values = _test_ranks(moments, white, variates.copy(), lags, limit)
    return squared, change @ variates, np.sum(p_values < limit, axis=1), p_values


def _test_ranks(moments: Moments, white: Array, variates: Array, lags: int, limit: float) -> Array:
    """Return the p-values of the ranks from 0, up to the first that reaches `limit`, and then NaN.

    `white` is the whitened damped moments. Their canonical `variates` are overwritten.
    """
    m, n_steps = moments.n_working, moments.spectrum.n_steps
    clustering = outliers.volatility_clustering(moments, lags)

    def test(squared: Array, n_regressors: PerPanel) -> Array:
        """Return the p-value of the largest squared correlation after the first `rank`."""
        return np.asarray(root_p_values(squared[:, rank], m - rank, n_regressors - rank, steps))

    offsets = past_offsets(lags, m, n_steps)
    by_past = directions(white, np.eye(m), offsets)[0]
    by_modes, n_regressors = np.zeros_like(by_past), np.zeros(len(white), int)

    p_values, rejected = np.full_like(by_past, np.nan), np.ones(len(white), bool)
    for rank in range(m):
        excess = outliers.noise_excess(clustering, moments, rank)
        steps = outliers.effective_steps(moments, lags, excess) - rank - 1
        p_value = p_past = test(by_past, len(offsets) * m)
        # The neighbours of fewer modes often reject this rank too: fewer regressors, more power.
        if rank:
            p_value = sidak_p_value(p_past, test(by_modes, n_regressors))
        if rank and (stands := rejected & (p_value >= limit)).any():
            around = both_sides(lags, rank, n_steps)
            refit = directions(white[stands], variates[stands, :, :rank], around)
            by_modes[stands], variates[stands], n_regressors[stands] = *refit, len(around) * rank
            p_value = sidak_p_value(p_past, test(by_modes, n_regressors))
        p_values[rejected, rank] = p_value[rejected]
        rejected &= p_value < limit
        if not rejected.any():
            break
    return p_values


def limit_working_dimension(moments: Moments, lags: int) -> Moments:
    """Lower the working dimension if loud seasons leave too few steps to test it.

    On a wide grid, each step of a loud season becomes a component of its own. Those predict each
    other so well by chance that no mode passes among them, however strong.
    """
    clustering = outliers.volatility_clustering(moments, lags)
    steps = moments.spectrum.n_steps / (1 + clustering)
    fewer = max(int(steps / STEPS_PER_SCORE), _FEWEST_WORKING)
    if clustering < _CLEAR_CLUSTERING or fewer >= moments.n_working:
        return moments
    return replace(moments, n_working=fewer, n_weighed=moments.n_working)
