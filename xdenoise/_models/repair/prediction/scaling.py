"""Between the data's units and the model's, in which the cells' steps are alike in size."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from xdenoise._math.types import Array

Limits = tuple[float, float]
UNLIMITED = (-np.inf, np.inf)
_FARTHEST = 1e7
"""Anomalies are cut here, so that a fill value of 1e36 does not drown the rest in rounding."""
_WIDEST = 10
"""An amount varies by at most this many times its mean, as one that is dry 99 times in 100 does."""


def transform(values: Any, power: Any) -> Any:
    """Return the values, or a power of them with their signs."""
    return values if np.all(power == 1) else np.copysign(np.abs(values) ** power, values)


@dataclass(frozen=True)
class Units:
    """The model is of `(values**power - centre) / scale`."""

    power: float
    centre: Array
    scale: Array

    def of(self, cells: Any) -> "Units":
        """Select some cells."""
        return Units(self.power, self.centre[cells], self.scale[cells])

    def standardize(self, values: Array) -> Array:
        """Return cells by steps in the model's units, in float64."""
        standard = transform(values.astype(float, order="C"), self.power)
        standard -= self.centre[:, None]
        standard /= self.scale[:, None]
        return np.clip(standard, -_FARTHEST, _FARTHEST, out=standard)


def expected(mean: Array, error: Array, power: float) -> tuple[Array, Array]:
    """Return a value's expectation and standard error, given those of the value to this `power`."""
    if power == 1:
        return mean, error
    # The square of the mean root is only the median.
    values = np.copysign(mean**2 + _possible(error, np.abs(mean)) ** 2, mean)
    return values, error * np.sqrt(4 * mean**2 + 2 * error**2)


def _possible(error: Array, room: Array) -> Array:
    """Return the error that a value can have, whose mean has this much room to its limit."""
    return np.minimum(error, _WIDEST * room)


def drawn(mean: Array, error: Array, normal: Array, power: float, limits: Limits) -> Array:
    """Turn standard `normal` numbers into values whose powers have this mean and error.

    Near a limit they come from a Gaussian that is censored there, so some lie on it, as dry days
    do. Plain clipping would raise their mean, and lower their variance.
    """
    low, high = transform(np.array(limits), power)
    mean = np.clip(mean, low, high)
    room, inwards = np.minimum(mean - low, high - mean), np.where(mean - low < high - mean, 1, -1)
    result = mean + error * normal

    ratios, shifts, means = _censored_gaussians()
    near = room < ratios[-1] * error
    ratio = np.maximum(room[near] / error[near], 1 / _WIDEST)
    uncensored = np.interp(ratio, ratios, shifts) + inwards[near] * normal[near]
    relative = np.maximum(uncensored, 0) / np.interp(ratio, ratios, means)
    limit = np.where(inwards[near] > 0, low, high)
    result[near] = limit + inwards[near] * room[near] * relative
    return np.asarray(transform(result, 1 / power))


@cache
def _censored_gaussians() -> tuple[Array, Array, Array]:
    """Return a table of `max(shift + z, 0)`: its mean over its deviation, the shift, the mean."""
    from scipy.special import ndtr

    shift = np.linspace(-3, 4, 500)
    density = np.exp(-(shift**2) / 2) / np.sqrt(2 * np.pi)
    mean = shift * ndtr(shift) + density
    square = (shift**2 + 1) * ndtr(shift) + shift * density
    return mean / np.sqrt(square - mean**2), shift, mean


def representable(limits: Limits, dtype: np.dtype[np.floating]) -> Limits:
    """Move the limits inwards to numbers of `dtype`, so that rounding cannot pass them."""
    largest = np.finfo(dtype).max
    rounded = np.clip(limits, -float(largest), float(largest)).astype(dtype)
    outside = [float(rounded[0]) < limits[0], float(rounded[1]) > limits[1]]
    low, high = np.where(outside, np.nextafter(rounded, rounded[::-1]), rounded).tolist()
    return low, high
