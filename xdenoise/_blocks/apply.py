"""Apply a fit, block by block: project each step on the filters, then expand the factors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array
import numpy as np

from xdenoise._blocks import layout
from xdenoise._blocks.gaps import GapModel
from xdenoise._blocks.layout import Block, Stack
from xdenoise._blocks.scores import Centring
from xdenoise._blocks.survey import fits_single_precision, infinite_values
from xdenoise._blocks.taps import apply_taps
from xdenoise._blocks.threads import in_lanes, single_threaded_blas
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
class _Job:
    """The small settings of the kernels."""

    name: str
    n_label_axes: int
    precision: np.dtype[Any]
    result: np.dtype[Any]
    fill_gaps: bool
    in_task: bool


def apply(stack: Stack, operator: Operator, *, gaps: bool, fill_gaps: bool) -> tuple[Any, Any]:
    """Return the denoised stack, and the series of all filters over labels, time and filters.

    Without `gaps`, the stack must be missing exactly where the operator's mean is. Its chunks can
    then be projected one by one, whatever their shape.
    """
    dtype = stack.data.dtype
    result = dtype.newbyteorder("=") if dtype.kind == "f" else np.dtype(float)
    sizes = (operator.mean, operator.filters, operator.basis)
    single = all(fits_single_precision(_largest(values)) for values in sizes)
    precision = stack.precision if single else np.dtype(float)
    job = _Job(stack.name, stack.n_label_axes, precision, result, fill_gaps, stack.lazy)
    operator = replace(
        operator,
        filters=operator.filters.astype(precision),
        basis=operator.basis.astype(precision),
    )
    if stack.lazy:
        return _apply_lazily(stack, operator, job, gaps)

    model = (operator.gap_patterns, operator.gap_precision) if gaps else ()
    series = _project(job, stack.data, operator.mean, operator.filters, *model)
    if operator.taps is not None:
        series = _smooth(series, operator.taps)
    denoised = np.empty_like(stack.data, dtype=result, subok=False)
    _expand(job, series, operator.mean, operator.basis, stack.data if gaps else None, denoised)
    return denoised, series[..., :-1]


def _largest(values: Array) -> float:
    return max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))


def _flat(values: Array, n_leading: int) -> Array:
    return values.reshape(*values.shape[:n_leading], math.prod(values.shape[n_leading:]))


def _for_blocks(job: _Job, work: Any, n_steps: int, longest: int) -> None:
    """Do `work` on every slice of the steps: dask has its own threads, numpy needs ours."""

    def each(parts: Iterator[slice]) -> None:
        for part in parts:
            work(part)

    parts = layout.cut(n_steps, longest)
    if job.in_task:
        with single_threaded_blas():
            each(iter(parts))
    else:
        in_lanes(each, parts)


def _project(job: _Job, data: Block, mean: Array, filters: Array, *model: Array) -> Array:
    """Return each filter's series, and a last column that is NaN at empty steps and otherwise 0."""
    axis = job.n_label_axes
    data, mean, filters = np.asarray(data), _flat(mean, axis), _flat(filters, axis + 1)
    series = np.zeros((*data.shape[: axis + 1], filters.shape[axis] + 1), job.precision)
    longest = layout.steps_per_block(max(mean.shape[-1], 1), copied=bool(model))
    for label in np.ndindex(data.shape[:axis]):
        centre, gap_model = mean[label], None
        if model:
            gap_model = GapModel(centre, _flat(model[0][label], 1), model[1][label].ravel())
        centring = Centring(centre, job.precision, bool(np.isnan(centre).any()), gap_model)
        work = partial(_project_steps, job, centring, filters[label], data[label], series[label])
        _for_blocks(job, work, data.shape[axis], longest)
    return series


def _project_steps(
    job: _Job, centring: Centring, filters: Array, data: Block, series: Array, steps: slice
) -> None:
    block = layout.take_steps(data, steps)
    if centring.gap_model is not None and np.isinf(block).any():
        raise infinite_values(job.name)
    for cells, values, present in centring.strips(block):
        series[steps, :-1] += values @ filters[:, cells].T
        if centring.gap_model is not None:
            series[steps][~present] = np.nan


def _smooth(series: Array, taps: Array) -> Array:
    smoothed, n_modes = series.copy(), taps.shape[-2]
    for label in np.ndindex(series.shape[:-2]):
        smoothed[label][:, :n_modes] = apply_taps(series[label][:, :n_modes], taps[label])
    return smoothed


def _expand(
    job: _Job,
    series: Array,
    mean: Array,
    basis: Array,
    data: Block | None = None,
    denoised: Block | None = None,
) -> Block:
    """Return `mean + factors @ basis`. With `data`, keep its gaps and the cells without a fit."""
    axis = job.n_label_axes
    if denoised is None:
        denoised = np.empty((*series.shape[:-1], *mean.shape[axis:]), job.result)
    mean, basis = _flat(mean, axis), _flat(basis, axis + 1)
    longest = max(layout.BLOCK_VALUES // max(mean.shape[-1], 1), 16)
    for label in np.ndindex(series.shape[:axis]):
        # The mean is one more pattern, so that a single product writes the output.
        patterns = np.vstack([basis[label], mean[label]], dtype=job.precision)
        observed = None if data is None else np.asarray(data)[label]
        work = partial(_expand_steps, job, series[label], patterns, observed, denoised[label])
        _for_blocks(job, work, series.shape[axis], longest)
    return denoised


def _expand_steps(
    job: _Job, series: Array, patterns: Array, data: Block | None, denoised: Block, steps: slice
) -> None:
    factors = np.column_stack([series[steps, : len(patterns) - 1], 1 + series[steps, -1]])
    target = layout.flat_view(denoised[steps]) if job.result == job.precision else None
    values = np.matmul(factors, patterns, out=target)
    if data is not None:
        block = layout.take_steps(data, steps)
        if not job.fill_gaps:
            values += block - block  # NaN where the input is, and faster than a masked copy
        unknown = np.isnan(patterns[-1])
        values[:, unknown] = block[:, unknown]
    if target is None:
        denoised[steps] = values.reshape(denoised[steps].shape)


def _apply_lazily(stack: Stack, operator: Operator, job: _Job, gaps: bool) -> tuple[Any, Any]:
    axis = stack.n_label_axes
    every = tuple(range(stack.data.ndim))
    labels, space, mode = every[:axis], every[axis + 1 :], len(every)

    def chunked(values: Array, like: dask.array.Array) -> tuple[dask.array.Array, tuple[int, ...]]:
        """Put a constant in the graph once, cut as `like` is, and give its blockwise index."""
        modes = (mode + 1,) * (values.ndim - len(labels + space))
        lengths = tuple((values.shape[axis],) for _ in modes)
        chunks = (*like.chunks[:axis], *lengths, *like.chunks[axis + 1 :])
        return dask.array.from_array(values, chunks, name=False), (*labels, *modes, *space)

    source = stack.whole_steps() if gaps else stack.data
    constants = [chunked(operator.mean, source), chunked(operator.filters, source)]
    if gaps:
        patterns, index = chunked(operator.gap_patterns, source)
        constants.append((patterns, (*labels, mode + 2, *space)))
        constants.append(chunked(operator.gap_precision, source))
    series = dask.array.blockwise(
        partial(_project_chunk, job),
        (*every, mode),
        *(source, every),
        *(part for constant in constants for part in constant),
        new_axes={mode: operator.filters.shape[axis] + 1},
        adjust_chunks=dict.fromkeys(space, 1),
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * (mode + 1), job.precision),
        token="denoise-project",
    ).sum(axis=space)
    if operator.taps is not None:
        series = _smooth_lazily(series, operator.taps)
    series = series.rechunk({axis: stack.data.chunks[axis]})

    denoised = dask.array.blockwise(
        partial(_expand, job),
        every,
        *(series, (*labels, axis, mode)),
        *chunked(operator.mean, stack.data),
        *chunked(operator.basis, stack.data),
        *((stack.data, every) if gaps else ()),
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * mode, job.result),
        token="denoise-expand",
    )
    return denoised, series[..., :-1]


def _project_chunk(job: _Job, data: Block, *constants: Array) -> Array:
    space = tuple(range(job.n_label_axes + 1, data.ndim))
    return np.expand_dims(_project(job, data, *constants), space)


def _smooth_lazily(series: dask.array.Array, taps: Array) -> dask.array.Array:
    """Filter each chunk with a halo as long as the taps, so that there are no seams."""
    axis, reach = series.ndim - 2, taps.shape[-1] - 1
    lengths = layout.regroup(series.chunks[axis], reach)
    if len(lengths) > 1 and lengths[-1] < reach:
        lengths = (*lengths[:-2], lengths[-2] + lengths[-1])
    halo = {axis: reach if len(lengths) > 1 else 0}
    padded = dask.array.overlap.overlap(series.rechunk({axis: lengths}), halo, "none")
    every = tuple(range(series.ndim))
    weights = dask.array.from_array(taps, (*series.chunks[:axis], -1, -1), name=False)
    smoothed = dask.array.blockwise(
        _smooth,
        every,
        *(padded, every),
        *(weights, (*every[:axis], axis + 2, axis + 3)),
        concatenate=True,
        align_arrays=False,
        meta=series._meta,
        token="denoise-smooth",
    )
    return dask.array.overlap.trim_internal(smoothed, halo, "none")
