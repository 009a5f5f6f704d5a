"""From a panel with gaps to one without, in few reads.

EM needs dozens of rounds where gaps are not random. So it converges on a sample in memory, and
only its last rounds read the panel.
"""

import math
import operator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.gaps import em, factor_model
from xdenoise._models.denoise.gaps.converge import converge_about_lines
from xdenoise._models.denoise.gaps.factor_model import GapModel
from xdenoise._models.denoise.solvers.reduction import PanelSummary
from xdenoise._models.denoise.stats.dimension import STEPS_PER_SCORE, count_above_noise
from xdenoise._models.denoise.sums.anomalies import Mask
from xdenoise._models.denoise.types import EigenSpectrum
from xdenoise._runtime import layout, passes
from xdenoise._runtime.layout import Block, Panel, Stack
from xdenoise._runtime.passes import Pass, Passes, Work
from xdenoise._runtime.threads import GRAPH_LOCK, single_threaded_blas

_SAMPLED_STEPS = 4096
"""A regression on 64 modes then errs by 64/4096 of the noise's variance."""
_SAMPLED_VALUES, _SAMPLED_CELLS = 2**20, 512
"""The sample takes cells up to these values, and at least these cells: eight for each mode."""
_GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples, modulo 1, are spread evenly and follow no period."""
FEWEST_MODES, MOST_MODES = 16, 64
"""Spare modes do no harm, but a round costs the square of their number."""


def most_modes(n_steps: int, n_cells: int) -> int:
    """Return the most modes that the shape determines, and whose sums stay of a modest size."""
    affordable = max(math.isqrt(2 * layout.SUM_VALUES // n_cells), FEWEST_MODES)
    return min(affordable, MOST_MODES, n_steps // 2)


def n_modes(spectrum: EigenSpectrum) -> int:
    """Return how many components of a panel without gaps will fill those of new data."""
    n_steps, n_cells = spectrum.n_steps, spectrum.n_cells
    wanted = max(count_above_noise(spectrum), min(FEWEST_MODES, n_steps // STEPS_PER_SCORE))
    return min(wanted, most_modes(n_steps, n_cells), n_cells // 2, len(spectrum.variances))


def from_components(summary: PanelSummary, patterns: Array, spectrum: EigenSpectrum) -> GapModel:
    """Return the probabilistic PCA of these components (Tipping and Bishop, 1999)."""
    leading = spectrum.variances[: n_modes(spectrum)]
    residual = (spectrum.total - leading.sum()) / (spectrum.n_cells - len(leading))
    residual = max(residual, 10 * summary.negligible * spectrum.variances[0])
    shrink = np.sqrt(1 - residual / leading[leading > residual])
    patterns = shrink[:, None] * patterns[: len(shrink)]
    return GapModel(summary.mean, patterns, summary.scale**2 / residual)


def with_pattern(model: GapModel, pattern: Array, scale: Array) -> GapModel:
    """Add a pattern that the components lack, as those of a detrended panel lack its trend."""
    exact = scale**2 / (NEGLIGIBLE * pattern**2 @ scale**2)  # if they are all that varies
    precision = model.precision if model.precision.any() else exact
    return em.diagonalised(GapModel(model.mean, np.vstack([pattern, model.patterns]), precision))


def fit_model(panel: Panel, summary: PanelSummary) -> Passes[tuple[GapModel, bool]]:
    """Return the model that fills the panel's gaps, and whether it converged."""
    steers = (summary.scale > 0) & (summary.cells.squares > 0)
    cells, steps, sample = yield from _draw_sample(panel, summary, steers)
    model = factor_model.mean_only(summary.mean)
    most = min(most_modes(len(sample), len(steers)), len(cells) - 1)
    if most < 1:
        return model, True
    fewest = max(min(FEWEST_MODES, len(sample) // STEPS_PER_SCORE, len(cells) // 2), 1)
    found, converged = converge_about_lines(sample, steps, fewest, most)
    model = replace(model, patterns=np.zeros((len(found.patterns), len(steers))))
    model.mean[cells], model.precision[cells] = found.mean, found.precision
    model.patterns[:, cells] = found.patterns

    # One round regresses every cell on the sampled cells' states. In a second, all steer them.
    for _ in range(1 if len(cells) == steers.sum() else 2):
        kernel = partial(em.expect, model, summary.dtype)
        sums = yield Pass(panel, Work(kernel, operator.add, em.steps_per_block(model)), heavy=True)
        model = em.diagonalised(em.maximise(model, sums, steers, summary.negligible))
        del sums
    return model, converged


def _draw_sample(
    panel: Panel, summary: PanelSummary, steers: Mask
) -> Passes[tuple[NDArray[np.intp], Array, Array]]:
    """Return some cells that vary, some steps that hold any of them, and their values."""
    share, count = _SAMPLED_STEPS / summary.n_steps, summary.cells.count
    # A cell that the sample would all but miss would fit it by chance, and mislead the states.
    enough = min(2 * MOST_MODES / share, float(np.median(count[steers]))) if share < 1 else 0
    cells = np.flatnonzero(steers & (count >= enough))
    room = max(_SAMPLED_VALUES // min(summary.n_steps, _SAMPLED_STEPS), _SAMPLED_CELLS)
    cells = cells[np.arange(len(cells)) * _GOLDEN % 1 * len(cells) < room]
    kernel = partial(_sample, share, panel.stack.n_time, cells)
    parts = yield Pass(panel, Work(kernel, operator.add, layout.steps_per_block(len(steers))))
    steps, sample = (np.concatenate(each, dtype=float) for each in zip(*parts, strict=True))
    varies = np.fmax.reduce(sample) > np.fmin.reduce(sample)
    present = ~np.isnan(sample[:, varies]).all(axis=1)
    return cells[varies], steps[present], sample[np.ix_(present, varies)]


def _sample(
    share: float, n_time: int, cells: NDArray[np.intp], block: Block, start: int
) -> list[tuple[Block, Block]]:
    """Take a share of the steps, the same from either end of the record."""
    position = np.arange(start, start + len(block))
    taken: Mask = np.minimum(position, n_time - 1 - position) * _GOLDEN % 1 < share
    return [(position[taken], block[np.ix_(taken, cells)])]


def filled(panel: Panel, model: GapModel, dtype: np.dtype[Any]) -> Passes[Panel]:
    """Return the panel with its gaps filled: a copy in memory, or lazily on dask."""
    stack = panel.stack
    if stack.lazy:
        import dask

        with GRAPH_LOCK:
            steps = stack.whole_steps(passes._HEAVY_STEPS)[panel.label]
            constant = dask.delayed(model, traverse=False)
            meta = np.empty((0,) * steps.ndim, dtype)
            values = steps.map_blocks(_fill_chunk, constant, dtype, meta=meta)
    else:
        values = np.empty((stack.n_time, stack.n_cells), dtype)
        longest = layout.steps_per_block(stack.n_cells, copied=True)
        yield Pass(panel, Work(partial(_fill_into, values, model), max, longest))
    return Panel(Stack(values, 0, stack.name), ())


def _fill_into(values: Array, model: GapModel, block: Block, start: int) -> int:
    anomalies, present = factor_model.fill(block, model, values.dtype)
    own = values[start : start + len(block)]
    np.add(anomalies, model.mean.astype(values.dtype), out=own)
    own[~present] = np.nan
    return 0


def _fill_chunk(chunk: Block, model: GapModel, dtype: np.dtype[Any]) -> Array:
    values = np.empty((len(chunk), len(model.mean)), dtype)
    longest = layout.steps_per_block(len(model.mean), copied=True)
    with single_threaded_blas():
        for steps in layout.even_slices(len(chunk), longest):
            _fill_into(values, model, layout.take_steps(np.asarray(chunk), steps), steps.start)
    return values.reshape(chunk.shape)
