"""A fit as an operator on blocks: project each step on the filters, then expand the factors."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.denoise.gaps.factor_model import GapModel, fill
from xdenoise._models.denoise.sums.anomalies import Centring
from xdenoise._runtime import layout
from xdenoise._runtime.extremes import infinite_values
from xdenoise._runtime.layout import Block
from xdenoise._runtime.threads import map_reduce


@dataclass(frozen=True)
class InTime:
    """How the series are filtered in time. Each array has label axes first."""

    taps: Array
    """Modes by distances."""
    long_taps: bool
    """Whether they are for `apply_long_taps`, which needs each series whole."""
    kinds: Index
    """Each mode's `filtering.Kind`."""
    period: Array
    """Of the spline through the area mean."""


@dataclass(frozen=True)
class Operator:
    """The fits of all labels of a stack. Each array has label axes, then modes, then space axes."""

    mean: Array
    """Without modes. NaN where the fit had no data: such a cell keeps its input."""
    filters: Array
    """Those of `basis`, then any others whose series are wanted."""
    basis: Array
    gap_patterns: Array
    gap_precision: Array
    """Without modes."""
    in_time: InTime | None


@dataclass(frozen=True)
class ApplySettings:
    """The small settings of the kernels."""

    name: str
    n_label_axes: int
    precision: np.dtype[Any]
    result: np.dtype[Any]
    fill_gaps: bool
    in_task: bool


def _flat(values: Array, n_leading: int) -> Array:
    return values.reshape(*values.shape[:n_leading], math.prod(values.shape[n_leading:]))


def _for_blocks(settings: ApplySettings, work: Any, n_time: int, longest: int) -> None:
    """Do `work` on every slice of the steps: dask has its own threads, numpy needs ours."""
    map_reduce(
        work, lambda *_: None, layout.even_slices(n_time, longest), parallel=not settings.in_task
    )


def project(
    settings: ApplySettings, data: Block, mean: Array, filters: Array, *model: Array
) -> Array:
    """Return each filter's series, and a last column that is NaN at empty steps and otherwise 0."""
    axis = settings.n_label_axes
    data, mean, filters = np.asarray(data), _flat(mean, axis), _flat(filters, axis + 1)
    series = np.zeros((*data.shape[: axis + 1], filters.shape[axis] + 1), settings.precision)
    longest = layout.steps_per_block(max(mean.shape[-1], 1), copied=bool(model))
    for label in np.ndindex(data.shape[:axis]):
        centre, gap_model = mean[label], None
        if model:
            gap_model = GapModel(centre, _flat(model[0][label], 1), model[1][label].ravel())
        centring = Centring(centre, settings.precision, bool(np.isnan(centre).any()))
        parts = (settings.name, centring, gap_model, filters[label], data[label], series[label])
        _for_blocks(settings, partial(_project_steps, *parts), data.shape[axis], longest)
    return series


def _project_steps(
    name: str,
    centring: Centring,
    gap_model: GapModel | None,
    filters: Array,
    data: Block,
    series: Array,
    steps: slice,
) -> None:
    block, own = layout.take_steps(data, steps), series[steps]
    if gap_model is None:
        for cells in layout.strips(block):
            own[:, :-1] += (filters[:, cells] @ centring(block[:, cells], cells)[0].T).T
        return
    if np.isinf(block).any():
        raise infinite_values(name)
    values, present = fill(block, gap_model, centring.dtype)
    own[:, :-1] = (filters @ values.T).T
    own[~present] = np.nan


def expand(
    settings: ApplySettings,
    series: Array,
    mean: Array,
    basis: Array,
    data: Block | None = None,
    denoised: Block | None = None,
) -> Block:
    """Return `mean + factors @ basis`. With `data`, keep its gaps and the cells without a fit."""
    axis = settings.n_label_axes
    if denoised is None:
        denoised = np.empty((*series.shape[:-1], *mean.shape[axis:]), settings.result)
    mean, basis = _flat(mean, axis), _flat(basis, axis + 1)
    # BLAS clears its output before it adds to it, so small parts stay in the core's own cache.
    longest = max(layout.BLOCK_VALUES // 8 // max(mean.shape[-1], 1), 16)
    for label in np.ndindex(series.shape[:axis]):
        # The mean is one more pattern, so that a single product writes the output.
        patterns = np.vstack([basis[label], mean[label]], dtype=settings.precision)
        observed = None if data is None else np.asarray(data)[label]
        work = partial(_expand_steps, settings, series[label], patterns, observed, denoised[label])
        _for_blocks(settings, work, series.shape[axis], longest)
    return denoised


def _expand_steps(
    settings: ApplySettings,
    series: Array,
    patterns: Array,
    data: Block | None,
    denoised: Block,
    steps: slice,
) -> None:
    factors = np.column_stack([series[steps, : len(patterns) - 1], 1 + series[steps, -1]])
    flat = layout.flat_view(denoised[steps]) if settings.result == settings.precision else None
    values = (
        np.empty((len(factors), patterns.shape[1]), settings.precision) if flat is None else flat
    )
    np.matmul(factors, patterns, out=values)
    if data is not None:
        block = layout.take_steps(data, steps)
        if not settings.fill_gaps:
            values += block - block  # NaN where the input is, and faster than a masked copy
        unknown = np.isnan(patterns[-1])
        values[:, unknown] = block[:, unknown]
    if flat is None:
        denoised[steps] = values.reshape(denoised[steps].shape)
