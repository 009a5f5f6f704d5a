"""The dask graph that draws the signals of a stack.

A panel's passes end in one task that holds its posterior. A task for each draw makes that draw's
series and patterns, and a task for each draw and chunk multiplies them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask._task_spec import Task, TaskRef, convert_legacy_graph
from dask.core import flatten
from dask.delayed import Delayed, delayed
from dask.highlevelgraph import HighLevelGraph

from xdenoise._models.denoise.draws.directions import blocks_of, find_directions
from xdenoise._models.denoise.draws.fitted import Fitted
from xdenoise._models.denoise.draws.panel import Sampler
from xdenoise._models.denoise.draws.stack import Label, Request, draw_one
from xdenoise._runtime.layout import BLOCK_VALUES, EVERY, Block, Stack, take_steps


def _after(values: Any, event: Delayed | list[Delayed]) -> Any:
    """Read a large array again once the event is done, or dask would hold it all until then.

    That takes a copy of its graph, whose leaves wait. `dask.graph_manipulation.bind` is meant for
    this, but loses the dependencies of an array that was sliced or rechunked.
    """
    if values.size <= BLOCK_VALUES:
        return values
    done = delayed(_nothing)(event)
    (values,) = dask.optimize(values)
    nodes = convert_legacy_graph(dict(values.dask))
    if not all(key in nodes for key in flatten(values.__dask_keys__())):
        return values  # a cluster holds it already

    def renamed(name: str) -> str:
        return f"{name}-{done.key}"

    keys = {k: (renamed(k[0]), *k[1:]) if isinstance(k, tuple) else renamed(k) for k in nodes}
    if any(not node.dependencies <= keys.keys() for node in nodes.values()):
        return values  # or what it is made from
    copies: dict[Any, Any] = {}
    for key, node in nodes.items():
        copy = node.substitute(keys, key=keys[key])
        waiting = Task(keys[key], _first, copy, TaskRef(done.key))
        copies[keys[key]] = copy if node.dependencies else waiting
    graph = HighLevelGraph.from_collections(renamed(values.name), copies, [done])
    return dask.array.Array(graph, renamed(values.name), values.chunks, meta=values._meta)


def _nothing(_: object) -> None:
    return None


def _first(value: Any, _: None) -> Any:
    return value


def _on_block(kernel: Callable[..., Any], steps: slice, known: Any, block: Block) -> Any:
    return kernel(known, take_steps(block, EVERY), steps)


@dataclass(frozen=True)
class _InGraph:
    """One panel, with a chunk for each of its blocks."""

    values: Any
    blocks: list[slice]

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return delayed(function)(*arguments)

    def over_blocks(self, kernel: Callable[..., Any], merge: Callable[..., Any], known: Any) -> Any:
        chunks = _after(self.values, known).to_delayed(optimize_graph=False).ravel()
        results = [
            self.call(partial(_on_block, kernel, steps), known, chunk)
            for steps, chunk in zip(self.blocks, chunks, strict=True)
        ]
        while len(results) > 1:
            pairs = [results[at : at + 2] for at in range(0, len(results), 2)]
            results = [self.call(merge, *pair) if pair[1:] else pair[0] for pair in pairs]
        return results[0]


def _sampler(values: Any, fitted: Fitted) -> Any:
    blocks = blocks_of(len(values), len(fitted.mean))
    lengths = tuple(steps.stop - steps.start for steps in blocks)
    reader = _InGraph(values.rechunk((lengths, *values.shape[1:])), blocks)
    return delayed(Sampler.of)(find_directions(reader, delayed(fitted, traverse=False)))


def _boxed(report: Callable[[str], None], sampler: Sampler) -> Block:
    """Report the findings, and make the sampler the one element of an array."""
    for finding in sampler.findings:
        report(finding)
    return np.full(1, sampler, object)


def _draw_labels(request: Request, draws: Block, samplers: Block, *positions: Block) -> Block:
    drawn = np.empty((len(draws), *samplers.shape), object)
    for draw, *at in np.ndindex(drawn.shape):
        label = tuple(int(along[one]) for along, one in zip(positions, at, strict=True))
        drawn[draw, *at] = draw_one(request, samplers[*at], int(draws[draw]), label)
    return drawn


def _write_chunk(dtype: Any, drawn: Block, given: Block, steps: Block, cells: Block) -> Block:
    sampled = np.empty((len(drawn), *given.shape), dtype)
    for draw, *at in np.ndindex(drawn.shape):
        drawn[draw, *at].write(sampled[draw, *at], given[*at], steps, cells.ravel())
    return sampled


def sample_lazily(
    stack: Stack,
    fits: Mapping[Label, Fitted],
    request: Request,
    report: Callable[[str], None],
) -> Any:
    """Return the draws along a new first axis, each with the stack's chunks."""
    data, axis = stack.data, stack.n_label_axes
    boxes, posteriors = [], []
    for label, fitted in fits.items():
        sampler = _sampler(data[label][::-1] if request.backwards else data[label], fitted)
        posteriors.append(sampler)
        boxed = delayed(partial(_boxed, report))(sampler)
        boxes.append(dask.array.from_delayed(boxed, (1,), meta=np.empty(0, object)))
    samplers = dask.array.concatenate(boxes).reshape(stack.label_shape).rechunk(data.chunks[:axis])

    every = tuple(map(str, range(data.ndim)))
    labels, time, space = every[:axis], every[axis], every[axis + 1 :]
    *of_labels, steps = (
        dask.array.arange(data.shape[at], chunks=(data.chunks[at],)) for at in range(axis + 1)
    )
    drawn = dask.array.blockwise(
        partial(_draw_labels, request),
        ("draw", *labels),
        *(dask.array.arange(request.draws.size, chunks=1), ("draw",)),
        *(samplers, labels),
        *(part for at, name in zip(of_labels, labels, strict=True) for part in (at, (name,))),
        meta=np.empty((0,) * (axis + 1), object),
        token="denoise-draw",
    )
    cells = np.arange(stack.n_cells).reshape(stack.space_shape)
    return dask.array.blockwise(
        partial(_write_chunk, stack.result_dtype),
        ("draw", *every),
        *(drawn, ("draw", *labels)),
        *(_after(data, posteriors), every),
        *(steps, (time,)),
        *(dask.array.from_array(cells, data.chunks[axis + 1 :], name=False), space),
        align_arrays=False,
        meta=np.empty((0,) * (data.ndim + 1), stack.result_dtype),
        token="denoise-sample",
    )
