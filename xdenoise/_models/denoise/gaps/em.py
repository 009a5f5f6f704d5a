"""One round of expectation–maximisation (EM) for the model that fills gaps.

It estimates every step's state from the cells that the step has, then regresses every cell on the
states of the steps that the cell has. So the model never learns from its own fills.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.gaps.factor_model import GapModel, state_precision, unpack
from xdenoise._models.denoise.stats.subspaces import eigh_descending
from xdenoise._models.denoise.sums.anomalies import Mask, zero_filled
from xdenoise._runtime.layout import BLOCK_VALUES, Block, even_slices

_POOLED = 0.2
"""How far a cell's share of noise is drawn to the network's, so that twins cannot take over."""


@dataclass(frozen=True)
class StateSums:
    """Sums over each cell's valid steps. `h` is the state with a 1 appended, and `y` an anomaly."""

    moments: Array
    """`Σ E[h h']`, as upper triangles by cells."""
    cross: Array
    """`Σ E[h] y`."""
    squares: Array
    """`Σ y²`."""
    overall: Array
    """`Σ E[h h']` over all steps with data."""

    def __add__(self, other: "StateSums") -> "StateSums":
        return StateSums(*map(np.add, vars(self).values(), vars(other).values()))


def steps_per_block(model: GapModel) -> int:
    """Return how many steps `expect` should take: it holds a row and a matrix for each."""
    return max(BLOCK_VALUES // max(len(model.mean), 4 * len(model.patterns) ** 2), 128)


def expect(model: GapModel, dtype: np.dtype[Any], block: Block, start: int) -> StateSums:
    """Return the sums of one block."""
    values, missing = zero_filled(block, model.mean, dtype)
    observed, rank = np.logical_not(missing, out=missing), len(model.patterns)
    # Outages leave many steps with the same cells, and so with the same covariance.
    packed = np.packbits(observed, axis=1)
    _, first, kind = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    covariance = np.linalg.inv(state_precision(observed[first], model, dtype))[kind]
    target = values @ (model.patterns * model.precision).astype(dtype).T
    states = np.ones((len(block), rank + 1))
    states[:, :-1] = (covariance @ target[..., None])[..., 0]
    second = states[:, :, None] * states[:, None, :]
    second[:, :-1, :-1] += covariance
    triangles = second.reshape(len(block), -1).take(np.flatnonzero(np.tri(rank + 1).T), axis=1)
    cross = states.astype(dtype).T @ values
    squares = np.einsum("tc,tc->c", values, values).astype(float)
    values[...] = observed  # a wide block has no room for another copy
    moments = triangles.astype(dtype, copy=False).T @ values
    return StateSums(moments, cross, squares, observed.any(axis=1) @ triangles)


def maximise(model: GapModel, sums: StateSums, steers: Mask, negligible: float) -> GapModel:
    """Return the next model. `negligible` is the share of a variance that is rounding error."""
    rank, count = len(model.patterns), sums.moments[-1].astype(float)
    ridge, varies = _ridge(model, count, negligible), np.flatnonzero(sums.squares)
    fitted = np.zeros(sums.cross.shape)
    for part in even_slices(len(varies), BLOCK_VALUES // 4 // ridge.size):
        some = varies[part]
        systems = unpack(sums.moments[:, some].T, rank + 1) + ridge
        fitted[:, some] = np.linalg.solve(systems, sums.cross[:, some].T[..., None])[..., 0].T

    # Restore the states' zero mean and unit covariance, which speeds EM (Liu, Rubin and Wu, 1998).
    overall = unpack(sums.overall / sums.overall[-1], rank + 1)
    centre = overall[-1, :-1]
    values, vectors = eigh_descending(overall[:-1, :-1] - np.outer(centre, centre))
    patterns = (vectors * np.sqrt(values)) @ vectors.T @ fitted[:-1]

    # Shares are of the variance that a cell would have without gaps: a season shows less of it.
    steers = steers & (sums.squares > 0)
    residual = np.maximum(sums.squares - np.einsum("kc,kc->c", fitted, sums.cross), 0)[steers]
    variance = np.sum(patterns[:, steers] ** 2, axis=0) + residual / count[steers]
    pooled = max(np.sum(residual / variance) / count[steers].sum(), 10 * negligible)
    own = (residual / variance + rank * pooled) / (count[steers] + rank)
    precision = np.zeros(len(count))
    precision[steers] = 1 / (variance * (_POOLED * pooled + (1 - _POOLED) * own))
    return GapModel(model.mean + fitted[-1] + centre @ fitted[:-1], patterns, precision)


def _ridge(model: GapModel, count: Array, negligible: float) -> Array:
    """Return the prior that a cell with few values leans on: patterns like the others'."""
    steered = model.precision > 0
    patterns, noise = model.patterns[:, steered], 1 / model.precision[steered]
    variance = np.sum(patterns**2, axis=0) + noise
    share = count[steered] / count[steered].sum()
    typical = (patterns * (share / variance)) @ patterns.T + negligible * np.eye(len(patterns))
    ridge = np.zeros((len(patterns) + 1,) * 2)
    ridge[:-1, :-1] = np.median(noise / variance) * np.linalg.inv(typical)
    return ridge


def diagonalised(model: GapModel) -> GapModel:
    """Rotate the states so that a complete step's precision is diagonal, as `fill` likes it."""
    rotation = eigh_descending((model.patterns * model.precision) @ model.patterns.T)[1]
    return GapModel(model.mean, rotation.T @ model.patterns, model.precision)
