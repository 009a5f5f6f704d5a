"""Amounts, such as rain and wind, whose errors are factors: recognise them, and take logarithms."""

import numpy as np

from xdenoise._math.types import Array, Index

_SOFTENING = 0.3
"""Added to each ratio to the normal, so that a dry day has a logarithm."""
_DRIEST = 0.2
"""The least normal of a month, as a share of the station's mean."""
_LOUDER = 1.2
"""How much larger the changes must be from above the median than from below it."""
_ELASTICITY = (0.25, 1.6)
"""The power of the level with which the changes grow: 0.5 for counts, 1 for pure factors."""


def tamed(values: Array) -> Array:
    """Return one station's values, without gaps, with any wild ones cut down."""
    low, high = np.quantile(values, [0.01, 0.99])
    return np.clip(values, 2 * low - high, 2 * high - low) if high > low else values


def scale_with_level(rows: list[Array]) -> bool:
    """Return whether most stations' changes from step to step grow as an amount's do."""
    votes = []
    for values in rows:
        changes, levels = np.abs(np.diff(values)), values[1:] + values[:-1]
        high = levels > np.median(levels)
        if high.any():
            with np.errstate(all="ignore"):
                louder = changes[high].mean() / changes[~high].mean()
                higher = levels[high].mean() / levels[~high].mean()
                least, most = higher ** np.array(_ELASTICITY)
            votes.append(max(least, _LOUDER) <= louder <= most)
    return bool(votes) and bool(np.mean(votes) > 0.5)


def logarithm(values: Array, months: Index, error: Array | float = 0.0) -> Array:
    """Return a station's softened logarithms, which a factor shifts by about its own logarithm.

    They are linear in the log factor at its present estimate, `error`. Repeated with better
    estimates this is Newton's method, so the softening leaves no bias.
    """
    values = np.maximum(values, 0)
    usual = tamed(values)
    mean = usual.mean() or 1.0
    by_month = (np.bincount(months, usual) + mean) / (np.bincount(months) + 1)
    ratios = values / np.maximum(by_month, _DRIEST * mean)[months]
    slope = np.mean(ratios / (ratios + _SOFTENING)) or 1.0
    error = error - np.mean(error)
    return np.log(ratios * np.exp(-error) + _SOFTENING) / slope + error
