"""Jobs that each need all steps of a few cells, which other jobs may need too.

On dask, the array is cut into blocks of all steps. A task does a few neighbouring jobs, on pieces
that are cut from the blocks, so that no worker holds more than a few blocks.
"""

import itertools
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._runtime import layout, passes, processes
from xdenoise._runtime.layout import Block, Panel, Stack
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import GRAPH_LOCK, single_threaded_blas

_SMALLER = 16
"""A job does far more with a value than a pass does, so its blocks and tasks are smaller."""
_MOST_JOBS = 16
"""In a task. As many small fits take about a second."""


@dataclass(frozen=True)
class Job:
    """Work on a block of all steps of these cells, which are flat positions."""

    cells: Index
    work: Callable[[Block], Any]
    weights: Array | None = None
    """For `blend`: how much its values count in each of its cells."""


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
        added = np.where(missing, 0, weights.astype(self.weight.dtype))
        self.weight[:, cells] = total = self.weight.take(cells, 1) + added
        share = added / np.where(total > 0, total, 1)
        for at in np.ndindex(values.shape[:-2]):
            mean = self.mean[at].take(cells, 1)
            self.mean[at][:, cells] = mean + share * np.where(missing, 0, values[at] - mean)

    def result(self) -> Array:
        """Finish the mean, with NaN where nothing had weight."""
        self.mean[..., self.weight == 0] = np.nan
        return self.mean


def in_blocks(stack: Stack) -> Stack:
    """Return the stack with the chunks that `run` and `blend` need."""
    if not stack.lazy:
        return stack
    with GRAPH_LOCK:
        return replace(stack, data=stack.whole_cells(_SMALLER))


def run(
    requests: Sequence[tuple[Panel, Sequence[Job]]], progress: Progress, description: str
) -> list[list[Any]]:
    """Return the results of each panel's jobs. All panels on dask share one graph.

    A job may return a solver of `passes`. It is then run, in step with those of its neighbours.
    """
    results: list[list[Any]] = [[None] * len(jobs) for _, jobs in requests]
    graph, tasks, eager = _Graph(), {}, []
    for number, (panel, jobs) in enumerate(requests):
        if not panel.stack.lazy:
            runs = _runs(np.arange(len(jobs)), jobs, _batch_cells(panel.stack))
            eager += [(number, numbers) for numbers in runs]
            continue
        for batch in graph.batches(panel, jobs):
            tasks[graph.add(partial(_run_batch, batch.jobs), *batch.pieces)] = number, batch.numbers

    def prepare(number: int, numbers: list[int]) -> Callable[[], list[Any]]:
        panel, jobs = requests[number]
        blocks = [_take(panel.label, jobs[at].cells, panel.stack.data) for at in numbers]
        return partial(_solve, [jobs[at] for at in numbers], blocks)

    def keep(number: int, numbers: list[int], outcomes: list[Any]) -> None:
        for at, outcome in zip(numbers, outcomes, strict=True):
            results[number][at] = outcome

    if eager:
        total = sum(len(numbers) for _, numbers in eager)
        with progress.bar(description, total=total, unit="fit") as bar:
            found = processes.call_all(itertools.starmap(prepare, eager), len(eager))
            for place, outcomes in zip(eager, found, strict=True):
                keep(*place, outcomes)
                bar.update(len(outcomes))
    if tasks:
        with GRAPH_LOCK:
            gathered = passes.gathered(graph.layer, list(tasks), list(graph.sources.values()))
        computed = progress.compute(gathered, description)
        for place, outcomes in zip(tasks.values(), computed, strict=True):
            keep(*place, outcomes)
    return results


def blend(stack: Stack, jobs: Sequence[Sequence[Job]], leading: tuple[int, ...] = ()) -> Any:
    """Return the weighted mean of what each label's jobs make of their cells; lazily on dask.

    Each job returns `(*leading, steps, cells)`. A cell that no job has keeps its values.
    """
    labels = list(np.ndindex(stack.label_shape))
    jobs = [[*own, *_unchanged(stack, own, leading)] for own in jobs]
    if stack.lazy:
        with GRAPH_LOCK:
            return _blend_lazily(stack, dict(zip(labels, jobs, strict=True)), leading)
    dtype, sizes = np.promote_types(stack.result_dtype, "f4"), (stack.n_time, stack.n_cells)
    means = np.zeros((*leading, *stack.label_shape, *sizes), dtype)
    calls = (
        partial(job.work, _take(label, job.cells, stack.data))
        for label, own in zip(labels, jobs, strict=True)
        for job in own
    )
    with closing(processes.call_all(calls, sum(map(len, jobs)))) as results:
        for label, own in zip(labels, jobs, strict=True):
            total = Blend(means[..., *label, :, :], np.zeros(sizes, dtype))
            for job in own:
                assert job.weights is not None
                total.add(job.cells, next(results), job.weights)
            total.result()
    return means.reshape(*leading, *stack.data.shape).astype(stack.result_dtype, copy=False)


def _unchanged(stack: Stack, jobs: Sequence[Job], leading: tuple[int, ...]) -> Iterator[Job]:
    """Yield jobs that pass on the cells which the given ones lack."""
    lacking = np.ones(stack.n_cells, bool)
    for job in jobs:
        lacking[job.cells] = False
    cells = np.flatnonzero(lacking)
    for part in layout.even_slices(len(cells), _batch_cells(stack)) if len(cells) else ():
        yield Job(cells[part], partial(_repeat, leading), np.ones(len(cells[part])))


def _repeat(leading: tuple[int, ...], block: Block) -> Array:
    return np.broadcast_to(block.astype(float), (*leading, *block.shape))


def _batch_cells(stack: Stack) -> int:
    return max(layout.TASK_VALUES // _SMALLER // stack.n_time, 1)


def _take(label: tuple[int, ...], cells: Index, chunk: Any) -> Block:
    values = np.asarray(chunk)[label]
    return np.ascontiguousarray(values[:, *np.unravel_index(cells, values.shape[1:])])


@dataclass(frozen=True)
class _Batch:
    """The jobs of one task. Their cells count along its pieces, side by side."""

    numbers: list[int]
    jobs: list[Job]
    pieces: list[Any]
    """The keys of the tasks that cut them."""
    origins: list[tuple[tuple[int, ...], Index]]
    """For each piece, its block along the space axes, and its cells' flat positions in that."""


class _Graph:
    """A layer of tasks, written out for the reason that `passes` gives."""

    def __init__(self) -> None:
        self.name = f"denoise-patch-{uuid.uuid4().hex}"
        self.layer: dict[Any, Any] = {}
        self.sources: dict[str, Any] = {}

    def add(self, *task: Any) -> tuple[str, int]:
        key = self.name, len(self.layer)
        self.layer[key] = task
        return key

    def batches(self, panel: Panel, jobs: Sequence[Job]) -> Iterator[_Batch]:
        """Group jobs that lie in the same block, and add the tasks that cut out their cells."""
        stack = panel.stack
        self.sources[stack.data.name] = stack.data
        edges = [np.cumsum((0, *chunks)) for chunks in stack.data.chunks]
        held, within = _locate(np.array(panel.label, int), edges[: len(panel.label)])
        source = (stack.data.name, *map(int, held), 0)
        cut = partial(_take, tuple(map(int, within)))
        edges = edges[len(panel.label) + 1 :]

        middles = np.array([job.cells[len(job.cells) // 2] for job in jobs], int)
        homes = _places(middles, edges)[0]
        for numbers in _runs(np.argsort(homes, kind="stable"), jobs, _batch_cells(stack)):
            cells = np.unique(np.concatenate([jobs[at].cells for at in numbers]))
            blocks, inside = _places(cells, edges)
            column = np.argsort(np.argsort(blocks, kind="stable"))
            own = [
                replace(jobs[at], cells=column[np.searchsorted(cells, jobs[at].cells)])
                for at in numbers
            ]
            counts = [len(each) - 1 for each in edges]
            origins = [
                (tuple(map(int, np.unravel_index(block, counts))), inside[blocks == block])
                for block in np.unique(blocks)
            ]
            pieces = [self.add(partial(cut, some), (*source, *block)) for block, some in origins]
            yield _Batch(numbers, own, pieces, origins)


def _locate(positions: Any, edges: Sequence[Index]) -> tuple[list[Any], list[Any]]:
    """Return along each axis the chunk that holds a position, and the position within it."""
    held = [
        np.searchsorted(each, at, "right") - 1 for at, each in zip(positions, edges, strict=True)
    ]
    return held, [at - each[one] for at, each, one in zip(positions, edges, held, strict=True)]


def _places(cells: Index, edges: Sequence[Index]) -> tuple[Index, Index]:
    """Return each cell's block, and its position within that, both flat."""
    held, within = _locate(np.unravel_index(cells, [each[-1] for each in edges]), edges)
    inside = np.zeros_like(cells)
    for each, chunk, at in zip(edges, held, within, strict=True):
        inside = inside * np.diff(each)[chunk] + at
    return np.ravel_multi_index(tuple(held), [len(each) - 1 for each in edges]), inside


def _runs(order: Index, jobs: Sequence[Job], most_cells: int) -> Iterator[list[int]]:
    """Cut the jobs, in this order, into runs that are each worth a task."""
    numbers: list[int] = []
    n_cells = 0
    for at in order.tolist():
        if numbers and (len(numbers) == _MOST_JOBS or n_cells + len(jobs[at].cells) > most_cells):
            yield numbers
            numbers, n_cells = [], 0
        numbers.append(at)
        n_cells += len(jobs[at].cells)
    if numbers:
        yield numbers


def _run_batch(jobs: list[Job], *pieces: Block) -> list[Any]:
    values = np.hstack(pieces)
    with single_threaded_blas():
        return _solve(jobs, [values.take(job.cells, axis=1) for job in jobs])


def _solve(jobs: list[Job], blocks: list[Block]) -> list[Any]:
    found = [job.work(block) for job, block in zip(jobs, blocks, strict=True)]
    solvers = [each for each in found if isinstance(each, Generator)]
    solved = iter(passes.run(solvers, Progress(False), len(solvers)))
    return [next(solved) if isinstance(each, Generator) else each for each in found]


def _blend_lazily(
    stack: Stack, jobs: dict[tuple[int, ...], list[Job]], leading: tuple[int, ...]
) -> Any:
    """Blend each batch, cut that mean into pieces again, and blend the pieces of each block."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    graph, space = _Graph(), stack.data.chunks[stack.n_label_axes + 1 :]
    name, dtype = f"{graph.name}-blend", stack.result_dtype
    for label, own in jobs.items():
        parts: dict[tuple[int, ...], list[tuple[Index, Any]]] = {}
        for batch in graph.batches(Panel(stack, label), own):
            blended = graph.add(partial(_blend_batch, batch.jobs, leading), *batch.pieces)
            stop = 0
            for block, cells in batch.origins:
                start, stop = stop, stop + len(cells)
                piece = graph.add(partial(_cut, slice(start, stop)), blended)
                parts.setdefault(block, []).append((cells, piece))
        for block, found in parts.items():
            sizes = [lengths[at] for lengths, at in zip(space, block, strict=True)]
            shape = (*leading, *[1] * len(label), stack.n_time, *sizes)
            places, pieces = zip(*found, strict=True)
            key = (name, *[0] * len(leading), *label, 0, *block)
            graph.layer[key] = (partial(_join, shape, int(np.prod(sizes)), dtype, places), *pieces)
    chunks = (
        *((size,) for size in leading),
        *((1,) * size for size in stack.label_shape),
        *stack.data.chunks[stack.n_label_axes :],
    )
    layers = HighLevelGraph.from_collections(name, graph.layer, dependencies=[stack.data])
    return dask.array.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _blend_batch(jobs: list[Job], leading: tuple[int, ...], *pieces: Block) -> Blend:
    values = np.hstack(pieces)
    total = Blend.empty((*leading, *values.shape))
    with single_threaded_blas():
        for job in jobs:
            assert job.weights is not None
            total.add(job.cells, job.work(values.take(job.cells, axis=1)), job.weights)
    return total


def _cut(cells: slice, whole: Blend) -> Blend:
    return Blend(whole.mean[..., cells].copy(), whole.weight[:, cells].copy())


def _join(
    shape: tuple[int, ...], n_cells: int, dtype: Any, places: Sequence[Index], *pieces: Blend
) -> Array:
    total = Blend.empty((*pieces[0].mean.shape[:-1], n_cells))
    for cells, piece in zip(places, pieces, strict=True):
        total.add(cells, piece.mean, piece.weight)
    return total.result().reshape(shape).astype(dtype, copy=False)
