"""Smooth curves through one series. They pass a straight line unchanged, whatever is missing."""

import numpy as np

from xdenoise._math.types import Array

_KNOTS_PER_PERIOD = 16
"""Straight pieces between them miss the quickest wave that is kept by 2% of its height."""


def spline(series: Array, period: float) -> Array:
    """Return the smoothing spline that halves a wave of this period. NaN stays NaN.

    It keeps `1 / (1 + (period / P)⁴)` of a wave of `P` steps. For an infinite period it is the
    least-squares line.
    """
    steps = np.flatnonzero(~np.isnan(series))
    curve = series.copy()
    if len(steps) > 2:
        values, ramp = series[steps].astype(float), steps - steps.mean()
        line = values.mean() + ramp * (ramp @ values) / (ramp @ ramp)
        curve[steps] = line + (
            _bends(steps - steps[0], values - line, period) if period < np.inf else 0
        )
    return curve


def _bends(steps: Array, values: Array, period: float) -> Array:
    """Fit straight pieces between even knots, with a penalty on their second differences.

    Those are the P-splines of Eilers and Marx (1996). A knot at every step would give a system
    that is singular to rounding error for periods of some thousand steps.
    """
    from scipy.linalg import solveh_banded

    n_pieces = int(np.clip(np.ceil(_KNOTS_PER_PERIOD * steps[-1] / period), 2, steps[-1]))
    spacing = steps[-1] / n_pieces
    piece = np.minimum(steps // spacing, n_pieces - 1).astype(np.intp)
    after = steps / spacing - piece
    before = 1 - after

    def at_knots(first: Array, second: Array) -> Array:
        sums = np.bincount(np.append(piece, piece + 1), np.append(first, second), n_pieces + 1)
        return np.asarray(sums, float)

    penalty = np.full(n_pieces - 1, (period / (2 * np.pi)) ** 4 / spacing**3)
    bands = np.array([np.convolve(penalty, row) for row in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])])
    bands[0] += at_knots(before**2, after**2)
    bands[1] += at_knots(before * after, 0 * after)
    knots = solveh_banded(bands, at_knots(before * values, after * values), lower=True)
    return np.asarray(before * knots[piece] + after * knots[piece + 1])
