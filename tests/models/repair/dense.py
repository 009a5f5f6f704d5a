"""The repair's Gaussian, written out as one matrix over all cells and steps."""

import numpy as np
from scipy.linalg import block_diag, sqrtm

from xdenoise._models.repair.process.types import Process


def a_process(n_cells, rank, seed=0):
    """Return a process with two lags, and with orthogonal patterns, as EOFs are."""
    rng = np.random.default_rng(seed)
    first = 0.7 * np.eye(rank) + rng.uniform(-0.1, 0.1, (rank, rank))
    directions = np.linalg.svd(rng.normal(0.5, 1, (rank, n_cells)), full_matrices=False).Vh
    return Process(
        patterns=np.sqrt(n_cells) * 0.6 ** np.arange(rank)[:, None] * directions,
        residual_std=rng.uniform(0.3, 0.6, n_cells),
        cell_partials=np.array([rng.uniform(0.3, 0.8, n_cells), rng.uniform(-0.3, 0.3, n_cells)]),
        mode_partials=np.array([first, rng.uniform(-0.15, 0.15, (rank, rank))]),
    )


def autoregressive_covariance(first, second, n_time):
    """Return the covariance, over series and then steps, from two partial autocorrelations."""
    one = np.eye(len(first))
    unexplained = sqrtm(one - first @ first.T) @ second @ sqrtm(one - first.T @ first)
    lagged = [one, first, first @ first + unexplained]
    # Yule and Walker give the coefficients, and these every later lag.
    slopes = np.hstack(lagged[1:]) @ np.linalg.inv(np.block([[one, first], [first.T, one]]))
    while len(lagged) < n_time:
        lagged.append(slopes @ np.vstack([lagged[-1], lagged[-2]]))
    steps = range(n_time)
    blocks = [[lagged[t - s] if t >= s else lagged[s - t].T for s in steps] for t in steps]
    return np.transpose(blocks, (2, 0, 3, 1)).reshape(len(one) * n_time, -1)


def precision(process, n_time):
    """Return `Q`, for a panel of cells by steps that is flattened."""
    rank, n_cells = process.patterns.shape
    to_scores = np.kron(np.linalg.pinv(process.patterns.T), np.eye(n_time))
    to_residuals = (
        np.eye(n_cells * n_time) - np.kron(process.patterns.T, np.eye(n_time)) @ to_scores
    )
    own = [
        std**2 * autoregressive_covariance(*partials[:, None, None], n_time)
        for std, partials in zip(process.residual_std, process.cell_partials.T, strict=True)
    ]
    result = to_residuals.T @ np.linalg.solve(block_diag(*own), to_residuals)
    if rank:
        shared = autoregressive_covariance(*process.mode_partials, n_time)
        result += to_scores.T @ np.linalg.solve(shared, to_scores)
    return result


def posterior(process, values, gaps):
    """Return the mean and the covariance of the gaps, given the other values."""
    whole, unknown = precision(process, values.shape[1]), gaps.ravel()
    covariance = np.linalg.inv(whole[unknown][:, unknown])
    return -covariance @ whole[unknown][:, ~unknown] @ values[~gaps], covariance
