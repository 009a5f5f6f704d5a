"""The dask graph that applies a fit."""

from functools import partial
from typing import Any

import dask.array
import numpy as np

from xdenoise._blocks import layout
from xdenoise._blocks.layout import Block, Stack
from xdenoise._blocks.operator import Job, Operator, expand, project, smooth
from xdenoise._estimators.types import Array


def apply_lazily(stack: Stack, operator: Operator, job: Job, gaps: bool) -> tuple[Any, Any]:
    """Return the denoised stack, with its own chunks, and the series of all filters."""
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
        patterns, _ = chunked(operator.gap_patterns, source)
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
        partial(expand, job),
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


def _project_chunk(job: Job, data: Block, *constants: Array) -> Array:
    space = tuple(range(job.n_label_axes + 1, data.ndim))
    return np.expand_dims(project(job, data, *constants), space)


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
        smooth,
        every,
        *(padded, every),
        *(weights, (*every[:axis], axis + 2, axis + 3)),
        concatenate=True,
        align_arrays=False,
        meta=series._meta,
        token="denoise-smooth",
    )
    return dask.array.overlap.trim_internal(smoothed, halo, "none")
