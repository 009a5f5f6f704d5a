"""What the pass over the scores computes for each step, so that rough noise can be allowed for."""

import numpy as np

from xdenoise._estimators.types import Array


def damping(squared_norm: Array, n_working: int) -> Array:
    """Return a weight for each step from the squared norm of its `n_working` leading scores."""
    limit = n_working + 3 * np.sqrt(2 * n_working)
    return limit / np.maximum(squared_norm, limit)


def energy(squared_norm: Array, weight: Array) -> Array:
    """Return two columns: each step's squared norm, as it is and damped."""
    return np.column_stack([squared_norm, squared_norm * weight**2])
