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
_CREDIT, _CREDIT_IF_WHITE = 2.5, 1.75
"""Times the share that predicts best: a prediction gets no credit for the signal that is new at a
step, which tiles keep more of. Without a filter in time, it is also spared half of their noise."""
_IDLE, _IDLE_CELLS = 0.05, 2.0
"""The share that predicts best where tiles only add noise is the first, plus the second over a
tile's cells. A small tile lets shared noise through, which the trial damps."""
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

    def tile_share(self, recipe: Recipe, n_cells: int) -> float:
        """Return the share in the blend of tiles of so many cells. Without a trial, it is 1."""
        if not 0 < self.square < np.inf:
            return 1.0
        credit = _CREDIT if recipe.traits.filters_in_time else _CREDIT_IF_WHITE
        share = credit * (self.cross / self.square - _IDLE - _IDLE_CELLS / n_cells)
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
    values, whole, tiled = (each[:, cells].astype(float) for each in (values, whole, tiled))
    mean, scale = np.nanmean(values, axis=0), scale[cells]
    rows = np.array([tiled - whole, values[hidden] - whole, whole - mean]) * scale
    rows = np.where(np.isnan(rows).any(axis=0), 0, rows).reshape(-1, len(cells))
    anomalies = np.nan_to_num((values[~hidden] - mean) * scale)
    products = _damped(rows, anomalies).reshape(3, -1) @ rows.reshape(3, -1).T
    # Interpolation overshoots a quick signal, so any shrinkage would predict well. So the whole
    # map's prediction, which is the last of the three, is regressed out of the others.
    products -= np.outer(products[2] / (products[2, 2] or 1), products[2])
    square, cross, _ = products[0]
    return Evidence(cross, square)


def _damped(rows: Array, anomalies: Array) -> Array:
    """Damp in each row the loudest patterns of the record, as generalised least squares does.

    Along those, both predictions miss far more than they differ, which would drown the evidence.
    """
    loud = anomalies / np.sqrt(np.sum(anomalies**2) / min(anomalies.shape) or 1)
    n_steps, n_cells = loud.shape
    if n_cells <= n_steps:
        return np.linalg.solve(np.eye(n_cells) + loud.T @ loud, rows.T).T
    return rows - np.linalg.solve(np.eye(n_steps) + loud @ loud.T, loud @ rows.T).T @ loud
