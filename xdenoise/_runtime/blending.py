"""The weighted mean of what overlapping jobs make of their cells.

A job returns no values, only a `Painter` that makes them from a few factors. So little waits in a
worker for its neighbours, or travels between processes.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._runtime import layout, patches, processes
from xdenoise._runtime.layout import Block, Panel, Stack
from xdenoise._runtime.patches import Job
from xdenoise._runtime.threads import GRAPH_LOCK, single_threaded_blas

Painter = Callable[[Block, Index], Array]
"""Takes the values of some of a job's cells, and their places among those. It returns new values
over `(*leading, steps, cells)`."""
_Stroke = tuple[Index, Array, Painter]
"""A job's cells, their weights, and its painter."""


@dataclass
class Blend:
    """A running weighted mean over `(..., steps, cells)`, in which NaN has no weight."""

    mean: Array
    weight: Array

    @classmethod
    def empty(cls, shape: tuple[int, ...], dtype: Any = float) -> "Blend":
        """Return the mean of nothing."""
        return cls(np.zeros(shape, dtype), np.zeros(shape[-2:], dtype))

    def add(self, cells: Index, values: Array, weights: Array) -> None:
        """Take in values for some cells. Where all values agree, the mean is exactly theirs."""
        missing = np.isnan(values[(0,) * (values.ndim - 2)])
        added = weights.astype(self.weight.dtype) * ~missing
        self.weight[:, cells] = total = self.weight.take(cells, 1) + added
        share = added / np.maximum(total, np.finfo(total.dtype).tiny)
        for at in np.ndindex(values.shape[:-2]):
            mean = self.mean[at].take(cells, 1)
            change = np.subtract(values[at], mean, dtype=mean.dtype)
            change[missing] = 0
            self.mean[at][:, cells] = mean + share * change

    def result(self) -> Array:
        """Finish the mean, with NaN where nothing had weight."""
        self.mean[..., self.weight == 0] = np.nan
        return self.mean


def blend(
    stack: Stack,
    jobs: Sequence[Sequence[tuple[Job, Array]]],
    leading: tuple[int, ...] = (),
) -> Any:
    """Blend each label's jobs, which come with a weight for each of their cells; lazily on dask.

    A cell that no job has keeps its values.
    """
    by_label = dict(zip(np.ndindex(stack.label_shape), jobs, strict=True))
    if stack.lazy:
        with GRAPH_LOCK:
            return _blend_lazily(stack, by_label, leading)
    dtype, sizes = np.promote_types(stack.result_dtype, "f4"), (stack.n_time, stack.n_cells)
    means, whole = np.zeros((*leading, *stack.label_shape, *sizes), dtype), np.arange(stack.n_cells)
    calls = (
        partial(job.work, patches.take(label, job.cells, stack.data))
        for label, own in by_label.items()
        for job, _ in own
    )
    with closing(processes.call_all(calls, sum(map(len, jobs)))) as painters:
        for label, own in by_label.items():
            strokes = ((job.cells, weights, next(painters)) for job, weights in own)
            _paint(means[..., *label, :, :], stack.data[label], whole, strokes)
    return means.reshape(*leading, *stack.data.shape).astype(stack.result_dtype, copy=False)


def _paint(out: Array, given: Block, cells: Index, strokes: Iterable[_Stroke]) -> None:
    """Blend into zeros what falls on these ascending `cells`, whose values are `given`."""
    total, bare = Blend(out, np.zeros(out.shape[-2:], out.dtype)), np.ones(len(cells), bool)
    with single_threaded_blas():
        for own, weights, painter in strokes:
            columns = np.minimum(np.searchsorted(cells, own), len(cells) - 1)
            if (inside := np.flatnonzero(cells[columns] == own)).size:
                columns = columns[inside]
                values = painter(patches.take((), columns, given), inside)
                total.add(columns, values, weights[inside])
                bare[columns] = False
    total.result()[..., bare] = patches.take((), np.flatnonzero(bare), given)


def _blend_lazily(
    stack: Stack, jobs: dict[tuple[int, ...], Sequence[tuple[Job, Array]]], leading: tuple[int, ...]
) -> Any:
    """Paint each block of the input with the batches of jobs that reach into it."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    graph, space = patches.Graph(), stack.data.chunks[stack.n_label_axes + 1 :]
    name, dtype = f"denoise-blend-{graph.token}", stack.result_dtype
    for label, own in jobs.items():
        reaching: dict[Any, list[Any]] = {block: [] for block in np.ndindex(*map(len, space))}
        for batch in graph.batches(Panel(stack, label), [job for job, _ in own]):
            places = [(own[at][0].cells, own[at][1]) for at in batch.numbers]
            key = graph.add("factors", partial(_strokes, batch.run, places), *batch.keys)
            for block in batch.blocks:
                reaching[block].append(key)
        source, within = layout.locate_label(stack.data, label)
        for block, keys in reaching.items():
            corner = [sum(lengths[:at]) for lengths, at in zip(space, block, strict=True)]
            paint = partial(_paint_block, within, corner, stack.space_shape, leading, dtype)
            graph.layer[name, *[0] * len(leading), *label, 0, *block] = (
                paint,
                (*source, 0, *block),
                *keys,
            )
    chunks = (
        *((size,) for size in leading),
        *((1,) * size for size in stack.label_shape),
        *stack.data.chunks[stack.n_label_axes :],
    )
    layers = HighLevelGraph.from_collections(name, graph.layer, dependencies=[stack.data])
    return dask.array.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _strokes(
    run: Callable[..., list[Painter]], places: list[tuple[Index, Array]], *blocks: Any
) -> list[_Stroke]:
    return [(*place, painter) for place, painter in zip(places, run(*blocks), strict=True)]


def _paint_block(
    label: tuple[int, ...],
    corner: list[int],
    shape: tuple[int, ...],
    leading: tuple[int, ...],
    dtype: Any,
    chunk: Any,
    *batches: list[_Stroke],
) -> Array:
    given = np.asarray(chunk)[label]
    cells = layout.flat_cells(corner, given.shape[1:], shape)
    out = np.zeros((*leading, len(given), len(cells)), np.promote_types(dtype, "f4"))
    _paint(out, given, cells, (stroke for batch in batches for stroke in batch))
    return out.reshape(*leading, *[1] * len(label), *given.shape).astype(dtype, copy=False)
