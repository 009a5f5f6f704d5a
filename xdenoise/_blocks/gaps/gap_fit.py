"""Fit the model that fills gaps, by expectation–maximisation on the observed values alone.

Each round estimates every step's latent state from the cells that it has, then regresses every
cell on the states of the steps that it has. Recomputing a covariance from filled values instead
would converge slowly for a cell that is mostly missing, and would learn from its own guesses.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._blocks.gaps import factor_model
from xdenoise._blocks.gaps.factor_model import GapModel
from xdenoise._blocks.runtime.layout import BLOCK_VALUES, Block, Panel, even_slices, steps_per_block
from xdenoise._blocks.runtime.passes import Pass, Passes, Work
from xdenoise._blocks.solvers.reduction import PanelSummary
from xdenoise._estimators.stats.dimension import count_above_noise
from xdenoise._estimators.stats.subspaces import eigh_descending
from xdenoise._estimators.types import Array, EigenSpectrum

_ROUNDS = 3
_SAMPLED_STEPS = 2**14
"""Every round but the last takes about this many steps of a longer record."""
_FEW_SAMPLED = 512
"""A cell that would have fewer values in the sample brings all of its steps."""
_GOLDEN = (math.sqrt(5) - 1) / 2
_FEWEST_MODES, _MOST_MODES = 16, 64
_SUM_VALUES = 2**25
_POOLED = 0.2
"""How far a cell's residual variance is drawn to the network's, so that twins cannot take over."""

_Sums = tuple[Array, ...]
_Kernel = Callable[[Block, int], _Sums]


def n_modes(spectrum: EigenSpectrum) -> int:
    """Return how many components fill the gaps."""
    affordable = min(math.isqrt(2 * _SUM_VALUES // spectrum.n_cells), _MOST_MODES)
    wanted = max(
        min(count_above_noise(spectrum), affordable), min(_FEWEST_MODES, spectrum.n_steps // 12)
    )
    return min(wanted, spectrum.n_cells // 2, spectrum.n_steps // 2, len(spectrum.variances))


def from_components(
    summary: PanelSummary, mean: Array, patterns: Array, spectrum: EigenSpectrum
) -> GapModel:
    """Return the probabilistic PCA of these components (Tipping and Bishop, 1999)."""
    leading = spectrum.variances[: n_modes(spectrum)]
    residual = (spectrum.total - leading.sum()) / (spectrum.n_cells - len(leading))
    residual = max(residual, 10 * summary.negligible * spectrum.variances[0])
    shrink = np.sqrt(1 - residual / leading[leading > residual])
    return GapModel(mean, shrink[:, None] * patterns[: len(shrink)], summary.scale**2 / residual)


def refine(panel: Panel, summary: PanelSummary, model: GapModel) -> Passes[GapModel]:
    """Improve a model that came from a panel with its gaps at the mean, in one read a round."""
    steps = min(steps_per_block(len(model.mean), copied=True), 2048)
    share, count = _SAMPLED_STEPS / summary.n_steps, summary.cells.count
    rare = np.flatnonzero((count > 0) & (share * count < _FEW_SAMPLED))
    for remaining in reversed(range(_ROUNDS if len(model.patterns) else 0)):
        kernel: _Kernel = partial(_expect, model, summary.dtype)
        if remaining and share < 0.5:
            kernel = partial(_on_sample, kernel, share, panel.stack.n_time, rare)
        sums = yield Pass(panel, Work(kernel, _add, steps), heavy=True)
        model = _maximise(summary, model, *sums)
        del sums
    return model


def _on_sample(
    kernel: _Kernel, share: float, n_steps: int, rare: NDArray[np.intp], block: Block, start: int
) -> _Sums:
    """Take steps that are spread evenly, follow no period, and are the same from either end."""
    position = np.arange(start, start + len(block))
    taken = np.minimum(position, n_steps - 1 - position) * _GOLDEN % 1 < share
    return kernel(block[taken | ~np.isnan(block[:, rare]).all(axis=1)], start)


def _expect(model: GapModel, dtype: np.dtype[Any], block: Block, start: int) -> _Sums:
    """Sum `E[h h']`, `h y` and `y²` over each cell's valid steps, and `E[h h']` over all steps.

    `h` is the latent state with a 1 appended. `E[h h']` is kept as its upper triangle.
    """
    values, missing = factor_model.zero_filled(block, model.mean, dtype)
    observed = (~missing).astype(dtype)
    states = np.ones((len(model.patterns) + 1, len(block)), dtype)
    states[:-1] = factor_model.latent_states(values, observed, model)
    rows, columns = np.triu_indices(len(states))
    moments = states[rows] * states[columns]
    # The diagonal of the posterior covariance is enough to keep the regression from overfitting.
    information = (model.patterns**2 * model.precision).astype(dtype) @ observed.T
    moments[np.flatnonzero(rows == columns)[:-1]] += 1 / (1 + information)
    present = (~missing.all(axis=1)).astype(dtype)
    squares = np.einsum("tc,tc->c", values, values).astype(float)
    return moments @ observed, states @ values, squares, (moments @ present).astype(float)


def _add(early: _Sums, late: _Sums) -> _Sums:
    return tuple(map(np.add, early, late))


def _unpack(triangles: Array, size: int) -> Array:
    rows, columns = np.triu_indices(size)
    matrices = np.empty((*triangles.shape[:-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = triangles
    return matrices


def _maximise(
    summary: PanelSummary,
    model: GapModel,
    moments: Array,
    cross: Array,
    squares: Array,
    overall: Array,
) -> GapModel:
    cells, rank = summary.cells, len(model.patterns)
    varies = np.flatnonzero((cells.squares > 0) & (moments[-1] > 0))
    steers = varies[summary.scale[varies] > 0]
    count, variance = moments[-1, steers].astype(float), cells.variance[steers]
    if not len(steers):
        return model

    # A cell with few values leans on a prior: patterns as large, for its size, as the others'.
    steered = (model.precision > 0) & (cells.squares > 0)
    noise_share = np.median(1 / (model.precision * cells.variance)[steered])
    pattern_share = np.average(model.patterns[:, steers] ** 2 / variance, axis=1, weights=count)
    ridge = np.diag([*(noise_share / np.maximum(pattern_share, summary.negligible)), 0])
    fitted = np.zeros(cross.shape)
    for part in even_slices(len(varies), BLOCK_VALUES // ridge.size):
        some = varies[part]
        systems = _unpack(moments[:, some].T, rank + 1) + ridge
        fitted[:, some] = np.linalg.solve(systems, cross[:, some].T[..., None])[..., 0].T

    residual = np.maximum(squares - np.einsum("kc,kc->c", fitted, cross), 0)[steers] / variance
    pooled = max(residual.sum() / count.sum(), 10 * summary.negligible)
    own = (residual + rank * pooled) / (count + rank)
    precision = np.zeros(len(model.mean))
    precision[steers] = 1 / (variance * (_POOLED * pooled + (1 - _POOLED) * own))

    # Restore the states' zero mean and unit covariance, and turn them so that a complete step's
    # system is diagonal.
    overall = _unpack(overall / overall[-1], rank + 1)
    centre = overall[-1, :-1]
    values, vectors = eigh_descending(overall[:-1, :-1] - np.outer(centre, centre))
    patterns = (vectors * np.sqrt(values)).T @ fitted[:-1]
    rotation = eigh_descending((patterns * precision) @ patterns.T)[1]
    return GapModel(
        model.mean + fitted[-1] + centre @ fitted[:-1], rotation.T @ patterns, precision
    )
