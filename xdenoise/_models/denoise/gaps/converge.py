"""Fit the model that fills gaps to values in memory, until its fills stop changing."""

import operator
from functools import partial

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.gaps import em, factor_model
from xdenoise._models.denoise.gaps.factor_model import GapModel
from xdenoise._models.denoise.stats.dimension import count_above_noise
from xdenoise._models.denoise.sums.anomalies import zero_filled
from xdenoise._models.denoise.types import EigenSpectrum
from xdenoise._runtime.layout import even_slices
from xdenoise._runtime.threads import map_reduce

_FLOAT = np.dtype(float)
_MOST_CYCLES = 40
"""Of three rounds each. Stations that close each winter, or start late, take under 10."""
_TOLERANCE = 0.1
"""Fills have converged if a cycle moves them by this share of the noise, or 1% of its variance."""
_LONGEST_LEAP = 4.0
"""In rounds of EM. At 16, the fills of short, wide climate records wander and never settle."""
_CROWDED = 0.8
"""The share of strong modes at which the model doubles: a real field has more just below."""
_BESIDE_STEEP = 0.01
"""With less of the variance beside the lines, the other modes die before EM has found those."""
_EXACT = 1e-8
"""Without noise, this share of the variance takes its place."""


def converge_about_lines(
    values: Array, steps: Array, fewest: int, most: int
) -> tuple[GapModel, bool]:
    """Do as `converge`, but first make a mode of the cells' lines, if they dwarf the rest."""
    ramp = np.where(np.isnan(values), np.nan, (steps[:, None] - steps.mean()) / steps.std())
    centres = np.nanmean(ramp, axis=0)
    slopes = np.nanmean((ramp - centres) * (values - np.nanmean(values, axis=0)), axis=0)
    slopes /= np.nanvar(ramp, axis=0)
    rest = values - ramp * slopes
    left = np.nanvar(rest, axis=0) / np.nanvar(values, axis=0)
    if most < 2 or np.median(left) > _BESIDE_STEEP or left.min() < NEGLIGIBLE**2:
        return converge(values, fewest, most)
    model, converged = converge(rest, min(fewest, most - 1), most - 1)
    return GapModel(model.mean, np.vstack([slopes, model.patterns]), model.precision), converged


def converge(values: Array, fewest: int, most: int) -> tuple[GapModel, bool]:
    """Return a model of `fewest` to `most` modes, and whether it converged. All cells vary."""
    missing, model, wanted = np.isnan(values), _common_mode(values), fewest
    fills = np.zeros_like(values)
    for _ in range(_MOST_CYCLES):
        if wanted > len(model.patterns):
            model = _round(values, _with_modes(values, model, wanted))
            fills = _fills(values, model)
        model = _cycle(values, model)
        before, fills = fills, _fills(values, model)
        if wanted < most and _is_crowded(model, len(values)):
            wanted = min(2 * wanted, most)
            continue
        noise = 1 / model.precision + _EXACT * np.sum(model.patterns**2, axis=0)
        change = np.sum((fills - before) ** 2 @ (1 / noise)) / max(missing.sum(), 1)
        if change <= _TOLERANCE**2:
            return model, True
    return model, False


def _common_mode(values: Array) -> GapModel:
    """Return the model in which all cells rise and fall together, each about its own level.

    The levels chain stations that follow each other under a trend, which their means would hide.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    mean, size = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    standard, missing = zero_filled(values / size, mean / size, _FLOAT)
    observed = 1.0 - missing
    per_step, per_cell = observed.sum(axis=1), observed.sum(axis=0)

    def normal_equations(level: Array) -> Array:
        return np.asarray(per_cell * level - (observed @ level / per_step) @ observed)

    common = standard.sum(axis=1) / per_step
    system = LinearOperator((len(mean),) * 2, normal_equations)
    level = cg(system, -common @ observed, rtol=0, atol=1e-7, maxiter=100)[0]
    common -= observed @ level / per_step
    return GapModel(mean + size * (level + common.mean()), common.std() * size[None], 1 / size**2)


def _fills(values: Array, model: GapModel) -> Array:
    return factor_model.fill(values, model, _FLOAT)[0] + model.mean


def _is_crowded(model: GapModel, n_steps: int) -> bool:
    """Whether nearly all modes stand out from the noise, so that more would help."""
    strengths = model.patterns**2 @ model.precision
    n_cells = len(model.mean)
    spectrum = EigenSpectrum(1 + strengths, strengths.sum() + n_cells, n_steps, n_cells, False)
    return count_above_noise(spectrum) > _CROWDED * len(strengths)


def _with_modes(values: Array, model: GapModel, n_modes: int) -> GapModel:
    """Add the principal components of what the model leaves, up to `n_modes` in all."""
    from scipy.linalg import eigh

    residual, missing = zero_filled(values, model.mean, _FLOAT)
    if len(model.patterns):
        residual -= factor_model.states(residual, ~missing, model) @ model.patterns * ~missing
    # Let the fullest cells lead. A mode that only tells who is missing takes EM long to unlearn.
    count = len(values) - missing.sum(axis=0)
    scale = np.sqrt(model.precision) * (count / count.max()) ** 4
    residual *= scale / np.sqrt(len(values))
    wide = len(values) < len(scale)
    gram = residual @ residual.T if wide else residual.T @ residual
    added = n_modes - len(model.patterns)
    variances, vectors = eigh(gram, subset_by_index=(len(gram) - added, len(gram) - 1))
    patterns = vectors.T @ residual if wide else (vectors * np.sqrt(variances.clip(0))).T
    noise = max((np.trace(gram) - variances.sum()) / (len(scale) - n_modes), _EXACT)
    return GapModel(model.mean, np.vstack([model.patterns, patterns / scale]), scale**2 / noise)


def _round(values: Array, model: GapModel) -> GapModel:
    blocks = [values[steps] for steps in even_slices(len(values), em.steps_per_block(model))]
    sums = map_reduce(partial(em.expect, model, _FLOAT, start=0), operator.add, blocks)
    return em.maximise(model, sums, model.precision > 0, NEGLIGIBLE)


def _cycle(values: Array, model: GapModel) -> GapModel:
    """Leap along the path of two rounds, and run a third: SQUAREM (Varadhan and Roland, 2008)."""
    first = _round(values, model)
    second = _round(values, first)
    start, one, two = (np.vstack([each.mean, each.patterns]) for each in (model, first, second))
    step, bend = one - start, two - 2 * one + start
    speed, curvature = (np.sum(each**2 @ second.precision) for each in (step, bend))
    length = np.clip(np.sqrt(speed / curvature), 1, _LONGEST_LEAP) if curvature else 1
    leap = start + 2 * length * step + length**2 * bend
    return em.diagonalised(_round(values, GapModel(leap[0], leap[1:], second.precision)))
