"""Linear algebra that the estimators share."""

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.types import Modes

NOISE_THRESHOLD = 0.95
"""The share of the variance outside the signal that the noise's basis holds, as in the paper."""


def eigh_descending(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, largest first and floored at zero, and the eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[::-1], 0), vectors[:, ::-1]


def at_lag(lagged: Array | dict[int, Array], lag: int) -> Array:
    """Return `Cov(a_{t+lag}, a_t)` for a lag of either sign."""
    return lagged[lag] if lag >= 0 else lagged[-lag].T


def block_toeplitz(lagged: Array | dict[int, Array], offsets: list[int]) -> Array:
    """Return the covariance of `a_{t+offset}`, stacked over the offsets."""
    blocks = np.array([[at_lag(lagged, row - column) for column in offsets] for row in offsets])
    return blocks.swapaxes(1, 2).reshape(2 * [len(offsets) * blocks.shape[2]])


def neighbours(lags: int) -> list[int]:
    """Return the offsets on both sides of a step."""
    return [offset for offset in range(-lags, lags + 1) if offset]


def k_matrix(lagged: Array, lag_weights: Array) -> Array:
    """Return `K = Σ c_k Σ(k) Σ(k)'` from the covariances at lags 1, 2, ... on axis -3."""
    side_by_side = np.concatenate(
        [np.sqrt(weight) * lagged[..., lag, :, :] for lag, weight in enumerate(lag_weights)], -1
    )
    return side_by_side @ side_by_side.mT


def to_modes(filters: Array, basis: Array, variances: Array) -> Modes:
    """Turn `filters` and `basis`, columns in orthonormal coordinates, into modes of the scores.

    They may cover only the leading coordinates. The modes are sorted by variance.
    """
    size = np.sqrt(variances)[:, None]
    padding = np.eye(len(variances), len(basis))
    filters, basis = padding @ filters * size, padding @ basis / size
    strength = np.sum(filters**2, axis=0)
    order = np.argsort(-strength, kind="stable")
    return Modes(filters[:, order], basis[:, order].T, strength[order])


def noise_basis(
    covariance: Array,
    basis: Array,
    threshold: float = NOISE_THRESHOLD,
    count: int | None = None,
    beyond: float = 0.0,
) -> tuple[Array, Array]:
    """Return `W⊥` and `Σχ`: the leading eigenpairs of `(I − VV') Σ(0) (I − VV')`.

    `V` is `basis`. Unless `count` is given, take the fewest that hold `threshold` of the trace,
    to which `beyond` adds the variance outside these coordinates.
    """
    outside = covariance - basis @ (basis.T @ covariance)
    values, vectors = eigh_descending(outside - (outside @ basis) @ basis.T)
    available = min(
        len(values) - basis.shape[1], int(np.sum(values > NEGLIGIBLE * covariance.max(initial=0)))
    )
    if count is None:
        held = np.cumsum(values)
        count = min(int(np.searchsorted(held, threshold * (values.sum() + beyond))) + 1, available)
    elif count > available:
        raise TooLittleDataError(
            f"noise_rank={count} is impossible: only {available} directions are left beside the "
            f"signal. Pass noise_rank={available} or less."
        )
    return vectors[:, :count], values[:count]
