"""A fit as an operator on blocks: project each step on the filters, then expand the factors."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xdenoise._blocks.apply.taps import apply_taps
from xdenoise._blocks.gaps.factor_model import GapModel
from xdenoise._blocks.runtime import layout
from xdenoise._blocks.runtime.layout import Block
from xdenoise._blocks.runtime.threads import map_reduce
from xdenoise._blocks.sums.extremes import infinite_values
from xdenoise._blocks.sums.scores import Centring
from xdenoise._estimators.types import Array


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
    taps: Array | None
    """With distances in place of space."""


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


def _for_blocks(settings: ApplySettings, work: Any, n_steps: int, longest: int) -> None:
    """Do `work` on every slice of the steps: dask has its own threads, numpy needs ours."""
    map_reduce(
        work, lambda *_: None, layout.even_slices(n_steps, longest), parallel=not settings.in_task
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
        centring = Centring(centre, settings.precision, bool(np.isnan(centre).any()), gap_model)
        work = partial(
            _project_steps, settings, centring, filters[label], data[label], series[label]
        )
        _for_blocks(settings, work, data.shape[axis], longest)
    return series


def _project_steps(
    settings: ApplySettings,
    centring: Centring,
    filters: Array,
    data: Block,
    series: Array,
    steps: slice,
) -> None:
    block = layout.take_steps(data, steps)
    if centring.gap_model is not None and np.isinf(block).any():
        raise infinite_values(settings.name)
    read, own = centring.reader(block), series[steps]
    for rows, cells in layout.patches(block):
        values, present = read(rows, cells)
        own[rows, :-1] += (filters[:, cells] @ values.T).T
        if centring.gap_model is not None:
            own[rows][~present] = np.nan


def smooth(series: Array, taps: Array) -> Array:
    """Filter the leading series in time, with their taps."""
    smoothed, n_modes = series.copy(), taps.shape[-2]
    for label in np.ndindex(series.shape[:-2]):
        smoothed[label][:, :n_modes] = apply_taps(series[label][:, :n_modes], taps[label])
    return smoothed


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
    longest = max(layout.BLOCK_VALUES // max(mean.shape[-1], 1), 16)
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
    block = None if data is None else layout.take_steps(data, steps)
    for rows, cells in layout.patches(values):
        part = np.matmul(factors[rows], patterns[:, cells], out=values[rows, cells])
        if block is not None and not settings.fill_gaps:
            given = block[rows, cells]
            part += given - given  # NaN where the input is, and faster than a masked copy
    if block is not None:
        unknown = np.isnan(patterns[-1])
        values[:, unknown] = block[:, unknown]
    if flat is None:
        denoised[steps] = values.reshape(denoised[steps].shape)
