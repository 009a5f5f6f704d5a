"""Sequential tests of how many combinations of the scores have memory."""

import numpy as np

from xdenoise._estimators.subspaces import at_lag, block_toeplitz, eigh_descending, neighbours
from xdenoise._estimators.types import Array, Moments


def directions(lagged: Array, predictors: Array, offsets: list[int]) -> tuple[Array, Array]:
    """Canonical analysis of white `z_t` against `z_{t+offset} @ predictors`."""
    cross = np.hstack([at_lag(lagged, -offset) @ predictors for offset in offsets])
    among = block_toeplitz(predictors.T @ lagged @ predictors, offsets)
    return eigh_descending(cross @ np.linalg.solve(among + 1e-12 * np.eye(len(among)), cross.T))


def choose_rank(moments: Moments, variates: Array, lags: int, alpha: float) -> int:
    """Return the first rank that no test rejects."""
    from scipy.special import chdtrc

    m, n_steps = moments.n_working, moments.spectrum.n_steps
    lagged, q = moments.lagged[:, :m, :m], lags * m
    squared = np.minimum(directions(lagged, np.eye(m), list(range(-lags, 0)))[0], 1 - 1e-12)
    products = moments.energy[1 : lags + 1, 0, 0] - 2 * np.sum(lagged[1 : lags + 1] ** 2, (1, 2))
    excess = max(np.mean(products) / m**2 - 1, 0)
    rank = 0
    while rank < m:
        steps, rest, free = n_steps / (1 + excess * (m / (m - rank)) ** 2), m - rank, q - rank
        statistic = -(steps - 1 - (m + q + 1) / 2) * np.sum(np.log1p(-squared[rank:]))
        size = steps - rank - 2
        if size <= rest + free:
            break
        gamma, phi = 2 * np.arcsin(np.sqrt((np.array([rest, free]) - 0.5) / size))
        scale = (16 / (size**2 * np.sin(phi + gamma) ** 2 * np.sin(phi) * np.sin(gamma))) ** (1 / 3)
        limit = np.tan((phi + gamma) / 2) ** 2 * np.exp(0.9793 * scale)
        if chdtrc(rest * free, statistic) > alpha and squared[rank] < limit / (1 + limit):
            break
        rank += 1
    while 0 < rank < m:
        turned, free = variates.T @ lagged @ variates, 2 * lags * rank
        cross = np.hstack([at_lag(turned, -lag)[rank:, :rank] for lag in neighbours(lags)])
        among = block_toeplitz(turned[:, :rank, :rank], neighbours(lags)) + 1e-12 * np.eye(free)
        left = np.linalg.slogdet(np.eye(m - rank) - cross @ np.linalg.solve(among, cross.T))[1]
        if not chdtrc((m - rank) * free, -(n_steps - 1 - (m - rank + free + 1) / 2) * left) < alpha:
            break
        rank += 1
    return rank
