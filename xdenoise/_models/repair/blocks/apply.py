"""Repair a stack, or draw from its repair, window by window: in memory, or lazily on dask."""

import operator
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from xdenoise._math.draws import Draws
from xdenoise._models.repair.blocks import seams, windows
from xdenoise._models.repair.blocks.windows import Job, Label, Piece, Plan, Solved
from xdenoise._models.repair.prediction.types import Repairer
from xdenoise._models.repair.prediction.window import Findings
from xdenoise._runtime.layout import BLOCK_VALUES, Block
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import GRAPH_LOCK, map_reduce

_Maker = Callable[[Label, Solved], Piece]


def repair(job: Job, backwards: bool, progress: Progress) -> list[Any]:
    """Return the values, their standard errors and the spikes, each laid out as the stack is."""
    real = job.stack.result_dtype
    results = _run(job, backwards, [_repaired], (real, real, np.dtype(bool)), progress)
    with GRAPH_LOCK:
        return [each[0] for each in results]


def sample(job: Job, backwards: bool, draws: Draws) -> Any:
    """Return draws along a new first axis."""
    makers = [partial(_drawn, draws, draw) for draw in range(draws.size)]
    return _run(job, backwards, makers, (job.stack.result_dtype,), Progress(None))[0]


def _repaired(label: Label, solved: Solved) -> Piece:
    return solved.repaired()


def _drawn(draws: Draws, draw: int, label: Label, solved: Solved) -> Piece:
    return solved.drawn(draws, draw, label)


def _run(
    job: Job, backwards: bool, makers: Sequence[_Maker], dtypes: Sequence[Any], progress: Progress
) -> list[Any]:
    """Return an array of each dtype, with an entry along its first axis for each of the makers."""
    stack, time = job.stack, 1 + job.stack.n_label_axes
    if not stack.lazy:
        results = _in_memory(windows.turned(job) if backwards else job, makers, dtypes, progress)
        return [np.flip(each, time) if backwards else each for each in results]
    with GRAPH_LOCK:
        results = _lazily(windows.turned(job) if backwards else job, makers, dtypes)
        lazy: list[Any] = [np.flip(each, time) if backwards else each for each in results]
        return [each.rechunk((1, *stack.data.chunks)) for each in lazy]


def _in_memory(
    job: Job, makers: Sequence[_Maker], dtypes: Sequence[Any], progress: Progress
) -> list[Block]:
    stack, plans = job.stack, windows.plans(job)
    results = [np.zeros((len(makers), *stack.data.shape), dtype) for dtype in dtypes]
    items = [(label, at) for label in np.ndindex(stack.label_shape) for at in range(len(plans))]
    edges: dict[tuple[int, Label, int], seams.Edges] = {}

    def work(item: tuple[Label, int]) -> Findings:
        label, plan = item[0], plans[item[1]]
        guide = None if job.guide is None else job.guide[label][plan.read]
        values, for_draws = stack.data[label][plan.read], makers[0] is not _repaired
        solved = plan.solve(job.repairers[label], values, guide, for_draws)
        for number, make in enumerate(makers):
            piece = make(label, solved)
            edges[number, *item] = piece.edges
            for result, part in zip(results, piece.arrays, strict=True):
                if part.any():  # pages that are never written take no memory
                    result[number][label][plan.core] = part
        bar.update()
        return solved.window.findings

    small = stack.n_cells * windows.FEWEST_STEPS <= BLOCK_VALUES  # a thread holds many windows
    with progress.bar("repairing", total=len(items), unit="window") as bar:
        job.report(map_reduce(work, Findings.merge, items, parallel=small))
    for (number, label, at), own in edges.items():
        before, after = (edges.get((number, label, at + step)) for step in (-1, 1))
        seams.mend(results[0][number][label][plans[at].core], before, own, after, plans[at].halo)
    return results


def _solve_chunk(
    plan: Plan,
    report: Callable[[Findings], None],
    for_draws: bool,
    repairer: Repairer,
    *chunks: Block,
) -> Solved:
    label = (0,) * (chunks[0].ndim - 1 - len(plan.space_shape))
    values, guide, *_ = (*(np.asarray(chunk)[label] for chunk in chunks), None)
    solved = plan.solve(repairer, values, guide, for_draws)  # type: ignore[arg-type]
    report(solved.window.findings)
    return solved


def _mended(
    halo: int, n_axes: int, piece: Piece, before: seams.Edges | None, after: seams.Edges | None
) -> tuple[Block, ...]:
    values = piece.arrays[0].copy()
    seams.mend(values, before, piece.edges, after, halo)
    return tuple(each[(None,) * n_axes] for each in (values, *piece.arrays[1:]))


def _lazily(job: Job, makers: Sequence[_Maker], dtypes: Sequence[Any]) -> list[Any]:
    """Write the graph out, since a window's result waits for the edges of its neighbours."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    stack, plans, token = job.stack, windows.plans(job), uuid.uuid4().hex
    time, halo, corner = stack.n_label_axes, plans[0].halo, (0,) * len(stack.space_shape)
    lengths = tuple(plan.core.stop - plan.core.start for plan in plans)
    chunks = (*((1,) * size for size in stack.label_shape), lengths, *zip(stack.space_shape))
    inputs = [each.rechunk(chunks) for each in (stack.data, job.guide) if each is not None]
    if len(plans) > 1:
        overlap = partial(dask.array.overlap.overlap, boundary="none", allow_rechunk=False)
        inputs = [overlap(each, {time: halo}) for each in inputs]

    def key(stage: str, *index: int) -> tuple[Any, ...]:
        return (f"repair-{stage}-{token}", *index)

    layer: dict[Any, Any] = {}
    for label in np.ndindex(stack.label_shape):
        layer[key("model", 0, *label)] = job.repairers[label]  # one node, for all its windows
        for at, plan in enumerate(plans):
            solve = partial(_solve_chunk, plan, job.report, makers[0] is not _repaired)
            read = [(each.name, *label, at, *corner) for each in inputs]
            layer[key("solved", *label, at)] = (solve, key("model", 0, *label), *read)
            for number, make in enumerate(makers):
                piece = key("piece", number, *label, at)
                layer[piece] = (partial(make, label), key("solved", *label, at))
                layer[key("edges", number, *label, at)] = (operator.attrgetter("edges"), piece)
                sides = [
                    key("edges", number, *label, side) if 0 <= side < len(plans) else None
                    for side in (at - 1, at + 1)
                ]
                mend = partial(_mended, halo, 1 + time)
                layer[key("mended", number, *label, at, *corner)] = (mend, piece, *sides)

    name, chunks = key("mended")[0], ((1,) * len(makers), *chunks)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=inputs)
    mended = dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object))
    return [
        mended.map_blocks(operator.itemgetter(at), meta=np.empty((0,) * len(chunks), dtype))
        for at, dtype in enumerate(dtypes)
    ]
