"""Autoregressions of many series at once, from their autocovariances."""

import numpy as np

from xdenoise._estimators.types import Array

_SMALLEST_INNOVATION = 1e-12


def levinson(autocovariance: Array, penalty: Array | float) -> tuple[Array, Array]:
    """Fit each row at the order `q` that minimises `log v + q · penalty`.

    Return the polynomials `1, −φ₁, …, −φ_q`, padded with zeros, and the innovation variances `v`.
    """
    polynomial = np.zeros_like(autocovariance)
    polynomial[:, 0] = 1
    innovation = autocovariance[:, 0].copy()
    floor = _SMALLEST_INNOVATION * innovation
    best, best_innovation, best_cost = polynomial.copy(), innovation.copy(), np.log(innovation)
    for order in range(1, autocovariance.shape[1]):
        error = np.sum(polynomial[:, :order] * autocovariance[:, order:0:-1], axis=1)
        reflection = np.clip(-error / innovation, -1, 1)
        polynomial[:, : order + 1] += reflection[:, None] * polynomial[:, order::-1]
        innovation = np.maximum(innovation * (1 - reflection**2), floor)
        cost = np.log(innovation) + order * penalty
        better = cost < best_cost
        best[better], best_innovation[better] = polynomial[better], innovation[better]
        best_cost = np.minimum(cost, best_cost)
    return best, best_innovation
