"""Decide how far to trust the tiles over a fit of the whole map, on steps that neither has seen.

Tiles lose where the signal is a few patterns of the whole map, since each sees so few cells. Noise
does not persist, so the better estimate is the one whose neighbouring steps predict a hidden step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.denoise.types import Recipe
from xdenoise._runtime.passes import Passes

_FOLDS = 5
"""One run of steps in so many is hidden. With more, the fits are unlike those of the record."""
_ENOUGH_STEPS = 40
"""A short record has other steps hidden in turn, until so many have been."""
_CREDIT = 2.5
"""Times the share that predicts best. A prediction gets no credit for the signal that is new at a
step, which tiles keep more of. Twice the best share would still be no worse than none."""
_IDLE, _IDLE_IF_WHITE = 0.05, 0.2
"""The share that predicts best where tiles only add noise. It is higher without a filter in time,
since interpolating then halves that noise."""
_MOST, _MOST_WITH_MEMORY = 0.75, 0.35
"""The two fits err differently, so some of the whole map helps on nearly every record. And real
noise outlasts its stated memory a little: tiles keep more of that, which predicts too."""


@dataclass(frozen=True)
class Evidence:
    """Sums over hidden values, of `d`: the tiles' prediction less that of the whole map."""

    cross: float = 0.0
    """Of `d` times what the whole map's prediction misses."""
    square: float = 0.0

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.cross + other.cross, self.square + other.square)

    def tile_share(self, recipe: Recipe) -> float:
        """Return the share of the tiles in the blend. Without a trial, it is 1."""
        if not self.square:
            return 1.0
        idle = _IDLE if recipe.traits.filters_in_time else _IDLE_IF_WHITE
        share = _CREDIT * (self.cross / self.square - idle)
        return float(np.clip(share, 0, _MOST_WITH_MEMORY if recipe.noise_memory else _MOST))


def hidden_steps(n_time: int, memory: int, backwards: bool) -> list[Mask]:
    """Return the steps to hide in each turn."""
    # A run is long enough that the noise at its ends has forgotten that at its middle.
    folds = (np.arange(n_time) // (2 * memory + 1) + _FOLDS // 2) % _FOLDS
    count = min(math.ceil(_ENOUGH_STEPS * _FOLDS / n_time), _FOLDS)
    return [folds[:: -1 if backwards else 1] == fold for fold in range(count)]


def predict(
    denoise: Callable[[Array], Passes[Array]], hidden: Mask, values: Array
) -> Passes[Array]:
    """Denoise the other steps, and interpolate the result to the hidden ones."""
    estimate = yield from denoise(np.where(hidden[:, None], np.nan, values))
    known = np.flatnonzero(~np.isnan(estimate).all(axis=1))
    if len(known) < 2:
        return estimate[hidden]
    place = np.interp(np.flatnonzero(hidden), known, np.arange(len(known)))
    before = np.minimum(place.astype(int), len(known) - 2)
    share = (place - before)[:, None]
    return (1 - share) * estimate[known[before]] + share * estimate[known[before + 1]]


def score(values: Array, hidden: Mask, whole: Array, tiled: Array, scale: Array) -> Evidence:
    """Compare two predictions of the hidden steps. `scale` multiplies each cell's error."""
    if not (cells := np.flatnonzero(scale)).size:
        return Evidence()
    errors = np.array([tiled - whole, values[hidden] - whole])[..., cells] * scale[cells]
    difference, missed = np.where(np.isnan(errors).any(axis=0), 0, errors)
    anomalies = (values[:, cells] - np.nanmean(values[:, cells], axis=0)) * scale[cells]
    damped = _damped(difference, np.nan_to_num(anomalies[~hidden]))
    return Evidence(np.sum(damped * missed), np.sum(damped * difference))


def _damped(rows: Array, anomalies: Array) -> Array:
    """Damp in each row the loudest patterns of the record, as generalised least squares does.

    Along those, both predictions miss far more than they differ, which would drown the evidence.
    """
    loud = anomalies / np.sqrt(np.sum(anomalies**2) / min(anomalies.shape) or 1)
    n_steps, n_cells = loud.shape
    if n_cells <= n_steps:
        return np.linalg.solve(np.eye(n_cells) + loud.T @ loud, rows.T).T
    return rows - np.linalg.solve(np.eye(n_steps) + loud @ loud.T, loud @ rows.T).T @ loud
