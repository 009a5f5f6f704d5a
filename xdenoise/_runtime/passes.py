"""One read of a panel: a kernel on every block, and a merge of the results in order.

A solver is a generator that yields a `Pass` and is sent its result. `run` advances the solvers of
all labels and variables together, so each round is one dask graph that reads a chunk once. It may
also yield a `batches.Call`.
"""

import itertools
import math
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import Track
from xdenoise._runtime import batches, layout, processes
from xdenoise._runtime.batches import Call
from xdenoise._runtime.layout import Block, Panel, Stack
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import GRAPH_LOCK, map_reduce, single_threaded_blas

_Result = TypeVar("_Result")
_Key = tuple[Any, ...]


@dataclass(frozen=True)
class Work:
    """What a pass does to each block."""

    kernel: Callable[[Block, Any], Any]
    """Takes a block and its place: its first step, or its cells' flat positions."""
    merge: Callable[[Any, Any], Any]
    """Takes the results of two neighbouring runs of blocks, in order, and changes neither."""
    steps: int | None
    """The most steps in a block of all cells; None for blocks of all steps."""


@dataclass(frozen=True)
class Pass:
    """A request to do some work on a panel."""

    panel: Panel
    work: Work
    heavy: bool = False
    """Whether a result is as large as many steps of data, so that few must be alive at once."""


Passes = Generator[Pass | Call, Any, _Result]
_HEAVY_STEPS = 64
"""The fewest steps in a task of a heavy pass, so that its result is not far above its input."""
_SMALL_VALUES = 2**19
"""A larger panel has products that are worth BLAS's own threads, and is fitted alone."""
_WIDEST_BATCH = 32
"""More panels in step gain no further time."""
_FEWEST_BATCHES = 6
"""So that a few slow fits still share the cores."""


def run(
    solvers: Sequence[Passes[_Result]], progress: Progress, width: int = 1
) -> list[_Result | TooLittleDataError]:
    """Run the solvers to their ends. One that finds too little data does not stop the others.

    Between the passes, `width` of them work in step and share their calls.
    """
    outcomes: dict[int, _Result | TooLittleDataError] = {}
    waiting: dict[int, Pass] = {}
    numbers = [itertools.count(1) for _ in solvers]

    def advance(index: int, answer: Any) -> Call | None:
        """Serve a solver's passes in memory, up to a call or a pass that needs dask."""
        try:
            request = solvers[index].send(answer)
            while isinstance(request, Pass) and not request.panel.stack.lazy:
                request = solvers[index].send(
                    _run_in_memory(request, progress, next(numbers[index]))
                )
        except StopIteration as end:
            outcomes[index] = end.value
        except TooLittleDataError as error:
            outcomes[index] = error
        else:
            if isinstance(request, Call):
                return request
            waiting[index] = request
        return None

    answers: dict[int, Any] = dict.fromkeys(range(len(solvers)))
    for number in itertools.count(1):
        for batch in _in_batches(list(answers), width):
            while calls := {i: call for i in batch if (call := advance(i, answers.pop(i)))}:
                batch = list(calls)
                answers.update(zip(batch, batches.answer(list(calls.values())), strict=True))
        if not waiting:
            break
        with GRAPH_LOCK:
            graph = _graph(list(waiting.values()))
        answers = dict(zip(waiting, progress.collect(graph, f"pass {number}"), strict=True))
        waiting.clear()
        del graph
    return [outcomes[index] for index in range(len(solvers))]


def run_all(
    solvers: Sequence[Callable[[Track], Passes[_Result]]],
    stacks: Sequence[Stack],
    progress: Progress,
) -> list[_Result | TooLittleDataError]:
    """Start and `run` a solver for each panel of the stacks. Many small ones share the cores."""
    n_values = max(each.n_time * each.n_cells for each in stacks)
    width = min(_SMALL_VALUES // max(n_values, 1), len(solvers) // _FEWEST_BATCHES, _WIDEST_BATCH)
    if n_values > _SMALL_VALUES or len(solvers) == 1 or any(each.lazy for each in stacks):
        return run([start(progress.track) for start in solvers], progress, width)
    calls = [partial(run_silently, batch) for batch in _in_batches(solvers, width)]
    outcomes = itertools.chain.from_iterable(processes.call_all(calls, len(calls)))
    return list(progress.bar("fits", iterable=outcomes, total=len(solvers), unit="fit"))


def run_silently(
    batch: Sequence[Callable[[Track], Passes[_Result]]],
) -> list[_Result | TooLittleDataError]:
    """Start some solvers and `run` them in step, without progress bars."""
    silent = Progress(False)
    return run([start(silent.track) for start in batch], silent, len(batch))


def _in_batches(items: Sequence[_Result], width: int) -> list[Sequence[_Result]]:
    width = max(width, 1)
    return [items[start : start + width] for start in range(0, len(items), width)]


def _blocks(work: Work, values: Block) -> list[slice]:
    if work.steps is not None:
        return layout.even_slices(len(values), work.steps)
    cells = max(2 * layout.BLOCK_VALUES // len(values), 1024)
    return layout.even_slices(math.prod(values.shape[1:]), cells)


def _on_block(work: Work, values: Block, origin: Any, part: slice) -> Any:
    if work.steps is not None:
        return work.kernel(layout.take_steps(values, part), origin + part.start)
    return work.kernel(layout.take_cells(values, part), origin[part])


def _run_in_memory(request: Pass, progress: Progress, number: int) -> Any:
    work, stack = request.work, request.panel.stack
    values = stack.data[request.panel.label]
    origin = np.arange(stack.n_cells) if work.steps is None else 0
    blocks = _blocks(work, values)
    if len(blocks) == 1 and not progress.shown:  # a small fit would notice even a hidden bar
        return _on_block(work, values, origin, blocks[0])

    def on_block(part: slice) -> Any:
        result = _on_block(work, values, origin, part)
        bar.update()
        return result

    with progress.bar(f"pass {number}", total=len(blocks), unit="block") as bar:
        return map_reduce(on_block, work.merge, blocks)


def _on_chunk(
    label: tuple[int, ...], corner: tuple[int, ...], shape: tuple[int, ...], work: Work, chunk: Any
) -> Any:
    """Do the work on a chunk that starts at `corner`, in `(time, *space)` of the given `shape`."""
    values = np.asarray(chunk)[label]
    origin: Any = corner[0]
    if work.steps is None:
        origin = layout.flat_cells(corner[1:], values.shape[1:], shape[1:])
    with single_threaded_blas():
        parts = _blocks(work, values)
        return reduce(work.merge, map(partial(_on_block, work, values, origin), parts))


def _merge(merge: Callable[[Any, Any], Any], *results: Any) -> Any:
    with single_threaded_blas():
        return reduce(merge, results)


def _boxed(result: Any) -> Block:
    return np.fromiter([result], dtype=object, count=1)


def _chunks_of(array: Any, label: tuple[int, ...]) -> Iterator[tuple[_Key, Any, Any]]:
    """Yield each chunk that holds `label`: its key, the label's place in it, and its corner."""
    starts = [np.cumsum((0, *chunks[:-1])).tolist() for chunks in array.chunks]
    source, within = layout.locate_label(array, label)
    for index in np.ndindex(*array.numblocks[len(label) :]):
        corner = tuple(starts[len(label) + axis][at] for axis, at in enumerate(index))
        yield (*source, *index), within, corner


def _graph(requests: list[Pass]) -> Any:
    """Return a dask array of the passes' results, with about two tasks for each chunk.

    The layer is written out because a `Delayed` for each task makes dask's optimiser quadratic.
    """
    token = uuid.uuid4().hex
    layer: dict[Any, Any] = {}
    arrays: dict[Any, Any] = {}
    roots = []
    for number, request in enumerate(requests):
        stack, work = request.panel.stack, request.work
        form = (stack, work.steps is None, request.heavy)
        if form not in arrays:
            arrays[form] = (
                stack.whole_cells()
                if work.steps is None
                else stack.whole_steps(_HEAVY_STEPS if request.heavy else 1)
            )
        # The work, with its constants, is one node that every task refers to.
        constants = (f"denoise-work-{token}", number)
        layer[constants] = work
        shape = stack.data.shape[stack.n_label_axes :]
        keys: list[_Key] = []
        for chunk, label, corner in _chunks_of(arrays[form], request.panel.label):
            keys.append((f"denoise-sum-{token}", number, len(keys)))
            layer[keys[-1]] = (partial(_on_chunk, label, corner, shape), constants, chunk)
        fan_in = 2 if request.heavy else 4
        while len(keys) > 1:
            groups = [keys[start : start + fan_in] for start in range(0, len(keys), fan_in)]
            keys = [(f"denoise-merge-{token}", len(layer) + at) for at in range(len(groups))]
            for key, group in zip(keys, groups, strict=True):
                layer[key] = (partial(_merge, work.merge), *group)
        roots.append(keys[0])
    return gathered(layer, roots, list(arrays.values()))


def gathered(layer: dict[Any, Any], roots: Sequence[Any], sources: Sequence[Any]) -> Any:
    """Return a dask array of the results at `roots`, of tasks that read the arrays `sources`."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    name = f"denoise-pass-{uuid.uuid4().hex}"
    layer |= {(name, at): (_boxed, root) for at, root in enumerate(roots)}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=sources)
    return dask.array.Array(
        graph, name, chunks=((1,) * len(roots),), meta=np.empty(0, dtype=object)
    )
