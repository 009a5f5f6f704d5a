"""Linear algebra that the estimators share."""

from collections.abc import Sequence

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.types import Modes

NOISE_THRESHOLD = 0.95
"""The share of the variance outside the signal that the noise's basis holds, as in the paper."""


def eigh_descending(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, largest first and floored at zero, and the eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[..., ::-1], 0), vectors[..., ::-1]


def turned(lagged: Array, axes: Array) -> Array:
    """Return the lagged moments of the combinations along the columns of `axes`."""
    return axes.mT[..., None, :, :] @ lagged @ axes[..., None, :, :]


def traces_with(lagged: Array, metric: Array) -> Array:
    """Return the trace of each lag's product with a symmetric `metric`."""
    return np.asarray(np.einsum("...lij,...ij->...l", lagged, metric))


def at_lag(lagged: Array, lag: int) -> Array:
    """Return `Cov(a_{t+lag}, a_t)` for a lag of either sign."""
    return lagged[..., lag, :, :] if lag >= 0 else lagged[..., -lag, :, :].mT


def block_toeplitz(lagged: Array, offsets: Sequence[int]) -> Array:
    """Return the covariance of `a_{t+offset}`, stacked over the offsets."""
    both_ways = np.concatenate([lagged, lagged[..., :0:-1, :, :].mT], axis=-3)
    blocks = both_ways[..., np.subtract.outer(offsets, offsets), :, :].swapaxes(-3, -2)
    return blocks.reshape(*lagged.shape[:-3], *2 * [len(offsets) * lagged.shape[-1]])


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
    size = np.sqrt(variances)[..., None]
    padding = np.eye(variances.shape[-1], basis.shape[-2])
    filters, basis = padding @ filters * size, padding @ basis / size
    strength = np.sum(filters**2, axis=-2)
    order = np.eye(strength.shape[-1])[np.argsort(-strength, kind="stable")]
    return Modes(filters @ order.mT, order @ basis.mT, -np.sort(-strength))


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
