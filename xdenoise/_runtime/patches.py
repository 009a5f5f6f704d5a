"""Jobs that each need all steps of a few cells, which other jobs may need too.

On dask, the array is cut into blocks of all steps. A task does a few neighbouring jobs, so that no
worker needs more than a few blocks.
"""

import itertools
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xdenoise._math.types import Index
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


def in_blocks(stack: Stack) -> Stack:
    """Return the stack with the chunks that `run` and a blend need."""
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
    graph, tasks, eager = Graph(), {}, []
    for number, (panel, jobs) in enumerate(requests):
        if not panel.stack.lazy:
            runs = _runs(np.arange(len(jobs)), jobs, _batch_cells(panel.stack))
            eager += [(number, numbers) for numbers in runs]
            continue
        for batch in graph.batches(panel, jobs):
            tasks[graph.add("jobs", batch.run, *batch.keys)] = (number, batch.numbers)

    def prepare(number: int, numbers: list[int]) -> Callable[[], list[Any]]:
        panel, jobs = requests[number]
        blocks = [take(panel.label, jobs[at].cells, panel.stack.data) for at in numbers]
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
        computed = progress.collect(gathered, description)
        for place, outcomes in zip(tasks.values(), computed, strict=True):
            keep(*place, outcomes)
    return results


def _batch_cells(stack: Stack) -> int:
    return max(layout.TASK_VALUES // _SMALLER // stack.n_time, 1)


def take(label: tuple[int, ...], cells: Index, chunk: Any) -> Block:
    """Copy all steps of some cells of a label."""
    values = np.asarray(chunk)[label]
    if values.flags.c_contiguous:
        return values.reshape(len(values), -1).take(cells, axis=1)
    return np.ascontiguousarray(values[:, *np.unravel_index(cells, values.shape[1:])])


@dataclass(frozen=True)
class _Batch:
    """The jobs of one task."""

    numbers: list[int]
    run: Callable[..., list[Any]]
    """Takes the blocks, and returns the jobs' results."""
    blocks: list[tuple[int, ...]]
    """Their places along the space axes."""
    keys: list[Any]
    """Of the blocks."""


class Graph:
    """A layer of tasks, written out for the reason that `passes` gives."""

    def __init__(self) -> None:
        self.token = uuid.uuid4().hex
        self.layer: dict[Any, Any] = {}
        self.sources: dict[str, Any] = {}

    def add(self, kind: str, *task: Any) -> tuple[str, int]:
        """Add a task, and return its key. dask learns how long each `kind` takes."""
        key = f"denoise-{kind}-{self.token}", len(self.layer)
        self.layer[key] = task
        return key

    def batches(self, panel: Panel, jobs: Sequence[Job]) -> Iterator[_Batch]:
        """Group jobs that lie in the same block."""
        stack = panel.stack
        self.sources[stack.data.name] = stack.data
        edges = [np.cumsum((0, *chunks)) for chunks in stack.data.chunks[len(panel.label) + 1 :]]
        source, within = layout.locate_label(stack.data, panel.label)

        middles = np.array([job.cells[len(job.cells) // 2] for job in jobs], int)
        homes = _places(middles, edges)[0]
        for numbers in _runs(np.argsort(homes, kind="stable"), jobs, _batch_cells(stack)):
            cells = np.unique(np.concatenate([jobs[at].cells for at in numbers]))
            blocks, inside = _places(cells, edges)
            # Where each cell stands, once the cuts from the blocks lie side by side.
            column = np.argsort(np.argsort(blocks, kind="stable"))
            own = [
                replace(jobs[at], cells=column[np.searchsorted(cells, jobs[at].cells)])
                for at in numbers
            ]
            counts = [len(each) - 1 for each in edges]
            origins = {
                tuple(map(int, np.unravel_index(block, counts))): inside[blocks == block]
                for block in np.unique(blocks)
            }
            cuts = [partial(take, within, some) for some in origins.values()]
            keys = [(*source, 0, *block) for block in origins]
            yield _Batch(numbers, partial(_run_batch, own, cuts), list(origins), keys)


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


def _run_batch(jobs: list[Job], cuts: Sequence[Callable[[Any], Block]], *blocks: Any) -> list[Any]:
    """Do jobs whose cells count along what is cut from the blocks, side by side."""
    values = np.hstack([cut(block) for cut, block in zip(cuts, blocks, strict=True)])
    with single_threaded_blas():
        return _solve(jobs, [values.take(job.cells, axis=1) for job in jobs])


def _solve(jobs: list[Job], blocks: list[Block]) -> list[Any]:
    found = [job.work(block) for job, block in zip(jobs, blocks, strict=True)]
    solvers = [each for each in found if isinstance(each, Generator)]
    solved = iter(passes.run(solvers, Progress(False), len(solvers)))
    return [next(solved) if isinstance(each, Generator) else each for each in found]
