"""A nonlinear signal: the Lorenz (1963) system, seen through sensors that mix its coordinates."""

import numpy as np
from scipy.integrate import solve_ivp

_BURN_IN = 10.0


def lorenz_sensors(rng, n_steps=2000, n_sensors=50, step=0.05):
    """Return (steps, sensors): random combinations of the three standardised coordinates."""
    times = _BURN_IN + step * np.arange(n_steps)
    start = rng.normal((0, 0, 25), 5)
    path = solve_ivp(_tendency, (0, times[-1]), start, t_eval=times, rtol=1e-6).y.T
    return (path - path.mean(axis=0)) / path.std(axis=0) @ rng.standard_normal((3, n_sensors))


def _tendency(time, state):
    x, y, z = state
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z
