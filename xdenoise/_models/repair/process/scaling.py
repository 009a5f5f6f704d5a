"""Between the data's units and the model's, in which the cells' steps are alike in size."""

import numpy as np

from xdenoise._math.types import Array, Mask

_TAIL = 0.02
"""The share at each end of a cell's values that says nothing about its usual range."""
_WILD = 1.5
"""A value this many usual ranges outside that range stays out of the first estimates."""
_LOUDER = 1.5
"""Square roots are taken if steps from above the median are this much larger than from below."""
_FARTHEST = 1e7
"""Anomalies are cut here, so that a fill value of 1e36 does not drown the rest in rounding."""
_FEW_STEPS = 4
"""A cell with fewer steps between values takes the typical cell's scale."""


def transform(values: Array, power: float) -> Array:
    """Return the values, or their square roots with their signs."""
    return values if power == 1 else np.copysign(np.abs(values) ** power, values)


def to_anomalies(values: Array, power: float, centre: Array, scale: Array) -> Array:
    """Return `(values**power - centre) / scale`, in float64."""
    anomalies = transform(values.astype(float, order="C"), power)
    anomalies -= centre[:, None]
    anomalies /= scale[:, None]
    return np.clip(anomalies, -_FARTHEST, _FARTHEST, out=anomalies)


def from_roots(mean: Array, error: Array) -> tuple[Array, Array]:
    """Return the estimate and the standard error of a value, given those of its square root."""
    return mean * np.abs(mean), error * np.sqrt(4 * mean**2 + 2 * error**2)


def quantiles(values: Array, *shares: float) -> list[Array]:
    """Return each cell's quantiles without its NaN; `nanquantile` would loop over the cells."""
    ordered, last = np.sort(values, axis=1), np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    return [ordered[np.arange(len(values)), np.rint(share * last).astype(int)] for share in shares]


def wild(values: Array) -> Mask:
    """Return which values lie far outside their cell's usual range."""
    low, high = (each[:, None] for each in quantiles(values, _TAIL, 1 - _TAIL))
    margin = _WILD * (high - low)
    return ((values < low - margin) | (values > high + margin)) & (margin > 0)


def choose_power(values: Array) -> float:
    """Return 0.5 for an amount, such as rain, that is the more restless the higher it is."""
    values = values.astype(float)
    low, middle, high = (each[:, None] for each in quantiles(values, _TAIL / 2, 0.5, 1 - _TAIL / 2))
    if np.any(low < 0):
        return 1.0
    values = (np.clip(values, low, high) - middle) / np.where(high > low, high - low, np.nan)
    steps, level = np.abs(np.diff(values)), values[:, 1:] + values[:, :-1]
    above, below = steps[level > 0], steps[level <= 0]
    return 0.5 if len(above) and len(below) and above.mean() > _LOUDER * below.mean() else 1.0


def centre_and_scale(values: Array, power: float) -> tuple[Array, Array]:
    """Return each cell's median, and the usual size of its steps: NaN if it has too few."""
    values = transform(values.astype(float), power)
    missing = np.isnan(values)
    joined = np.take_along_axis(values, np.argsort(missing, axis=1, kind="stable"), axis=1)
    steps = np.abs(np.diff(joined))
    limit, largest = quantiles(steps, 1 - 2 * _TAIL, 1)
    limit = np.where(limit > 0, limit, np.where(largest > 0, largest, np.nan))
    count = (~missing).sum(axis=1) - 1
    squares = np.nansum(np.minimum(steps / limit[:, None], 1) ** 2, axis=1)
    scale = limit * np.sqrt(squares / np.maximum(count, 1))
    return quantiles(values, 0.5)[0], np.where(count >= _FEW_STEPS, scale, np.nan)
