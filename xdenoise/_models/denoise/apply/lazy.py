"""The dask graph that applies a fit."""

from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.graph_manipulation import bind

from xdenoise._math.types import Array
from xdenoise._models.denoise.apply.filtering import by_spline, by_taps, filter_in_time
from xdenoise._models.denoise.apply.operator import ApplySettings, Operator, expand, project
from xdenoise._runtime import layout
from xdenoise._runtime.layout import Block, Stack

_HELD_BYTES = 2**28
"""A line needs every step before it gives any. A larger array is read again, not held meanwhile."""


def apply_lazily(
    stack: Stack, operator: Operator, settings: ApplySettings, gaps: bool, known: Array | None
) -> tuple[Any, Any]:
    """Return the denoised stack, with its own chunks, and the series of all filters."""
    axis, data = stack.n_label_axes, stack.data
    if known is None:
        series = _project_lazily(stack.whole_steps() if gaps else data, operator, settings, gaps)
        series = filter_in_time(series, operator, _by_taps_lazily, _by_spline_lazily)
        if gaps and operator.in_time and operator.in_time.kinds.any() and data.nbytes > _HELD_BYTES:
            data = bind(data, series, assume_layers=False)
    else:
        series = dask.array.from_array(known, -1, name=False)
    series = series.rechunk({axis: data.chunks[axis]})

    every = tuple(map(str, range(data.ndim)))
    denoised = dask.array.blockwise(
        partial(expand, settings),
        every,
        *(series, (*every[: axis + 1], "series")),
        *_constant(operator.mean, data, axis),
        *_constant(operator.basis, data, axis, "mode"),
        *((data, every) if gaps else ()),
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * data.ndim, settings.result),
        token="denoise-expand",
    )
    return denoised, series


def _constant(values: Array, like: Any, axis: int, *modes: str) -> tuple[Any, tuple[Any, ...]]:
    """Put part of an operator in the graph once, cut as `like` is, and give its blockwise index."""
    lengths = [(values.shape[axis],) for _ in modes]
    chunks = (*like.chunks[:axis], *lengths, *like.chunks[axis + 1 :])
    index = tuple(map(str, (*range(axis), *modes, *range(axis + 1, like.ndim))))
    return dask.array.from_array(values, chunks, name=False), index


def _project_lazily(data: Any, operator: Operator, settings: ApplySettings, gaps: bool) -> Any:
    axis, every = settings.n_label_axes, tuple(map(str, range(data.ndim)))
    model = (
        (
            *_constant(operator.gap_patterns, data, axis, "gap_mode"),
            *_constant(operator.gap_precision, data, axis),
        )
        if gaps
        else ()
    )
    return dask.array.blockwise(
        partial(_project_chunk, settings),
        (*every, "series"),
        *(data, every),
        *_constant(operator.mean, data, axis),
        *_constant(operator.filters, data, axis, "mode"),
        *model,
        new_axes={"series": operator.filters.shape[axis] + 1},
        adjust_chunks=dict.fromkeys(every[axis + 1 :], 1),
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * (data.ndim + 1), settings.precision),
        token="denoise-project",
    ).sum(axis=tuple(range(axis + 1, data.ndim)))


def _project_chunk(settings: ApplySettings, data: Block, *constants: Array) -> Array:
    space = tuple(range(settings.n_label_axes + 1, data.ndim))
    return np.expand_dims(project(settings, data, *constants), space)


def _by_spline_lazily(series: dask.array.Array, periods: Array) -> dask.array.Array:
    """Join each label's one column, and cut its spline up again."""
    every = tuple(range(series.ndim))
    curves: dask.array.Array = dask.array.blockwise(
        by_spline,
        every,
        *(series.rechunk({series.ndim - 2: -1}), every),
        *(dask.array.from_array(periods, series.chunks[:-2], name=False), every[:-2]),
        align_arrays=False,
        meta=series._meta,
        token="denoise-spline",
    )
    return curves.rechunk(series.chunks)


def _by_taps_lazily(series: dask.array.Array, taps: Array, long_taps: bool) -> dask.array.Array:
    """Filter each chunk with a halo as long as the taps, so that there are no seams."""
    axis, reach = series.ndim - 2, taps.shape[-1] - 1
    lengths = layout.regroup(series.chunks[axis], series.shape[axis] if long_taps else reach)
    if len(lengths) > 1 and lengths[-1] < reach:
        lengths = (*lengths[:-2], lengths[-2] + lengths[-1])
    halo = {axis: reach if len(lengths) > 1 else 0}
    padded = dask.array.overlap.overlap(series.rechunk({axis: lengths}), halo, "none")
    every = tuple(range(series.ndim))
    weights = dask.array.from_array(taps, (*series.chunks[:axis], -1, -1), name=False)
    smoothed = dask.array.blockwise(
        partial(by_taps, long_taps=long_taps),
        every,
        *(padded, every),
        *(weights, (*every[:axis], axis + 2, axis + 3)),
        concatenate=True,
        align_arrays=False,
        meta=series._meta,
        token="denoise-smooth",
    )
    return dask.array.overlap.trim_internal(smoothed, halo, "none")
