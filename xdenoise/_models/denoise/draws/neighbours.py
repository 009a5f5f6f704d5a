"""How well the steps before and after predict the modes. Noise cannot be predicted at all."""

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Mask

_MOST_MODES = 16
"""That are regressed on each other. The rest are faint, and count as unpredictable."""
_STEPS_PER_MODE = 16
"""Each brings four regressors, and each of those needs four steps."""
_DRIVEN = 0.8
"""Of what a mode's own neighbours leave unexplained. Chance takes off less than a tenth."""


def unexplained(modes: Array, memory: int) -> tuple[Array, Mask]:
    """Regress series of unit variance on the two nearest steps, each side, beyond the memory.

    Return the covariance of the residuals, and for which series the others are of clear help.
    """
    (n_steps, n_modes), reach = modes.shape, memory + 2
    covariance, driven = np.eye(n_modes), np.zeros(n_modes, bool)
    count = min(n_modes, _MOST_MODES, (n_steps - 2 * reach) // _STEPS_PER_MODE)
    if count < 1:
        return covariance, driven
    offsets = (0, -reach, 1 - reach, reach - 1, reach)
    shifted = np.hstack([modes[reach + at : n_steps - reach + at, :count] for at in offsets])
    products = shifted.T @ shifted + NEGLIGIBLE * n_steps * np.eye(5 * count)
    covariance[:count, :count] = _residual(products, count, len(shifted))
    for mode in range(count):
        alone = _residual(products[mode::count, mode::count], 1, len(shifted))
        driven[mode] = covariance[mode, mode] < _DRIVEN * alone[0, 0]
    return covariance, driven


def _residual(products: Array, n_targets: int, n_steps: int) -> Array:
    """Return the covariance of the first variables about their regression on the others."""
    squares = np.linalg.inv(np.linalg.inv(products)[:n_targets, :n_targets])
    return np.asarray(squares / (n_steps - len(products) + n_targets))
