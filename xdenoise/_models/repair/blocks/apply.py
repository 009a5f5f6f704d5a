"""Repair a stack in overlapping windows of time.

The windows depend on the shape alone, so the result is the same in memory and for any chunks.
"""

import uuid
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._models.repair.process.spikes import REACH
from xdenoise._models.repair.process.types import Model
from xdenoise._models.repair.process.window import Task, repair
from xdenoise._runtime.extremes import infinite_values
from xdenoise._runtime.layout import BLOCK_VALUES, Block, Stack, even_slices, take_steps
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import map_reduce, single_threaded_blas

_FEWEST_STEPS = 48
"""In a window of a wide grid: with fewer, the halos would be most of the work."""
_MOST_HALO = 512
_HALO_SHARE = 8
"""A window also reads this share of its length on each side, and at least a spike's `REACH`."""
_FIELDS = ("values", "standard_error", "is_spike")


def windows(stack: Stack) -> tuple[list[slice], int]:
    """Return the steps of each window, from the oldest, and how many more it reads on each side."""
    length = max(BLOCK_VALUES // stack.n_cells, _FEWEST_STEPS)
    return even_slices(stack.n_time, length), min(max(length // _HALO_SHARE, REACH), _MOST_HALO)


def apply(
    stack: Stack, models: NDArray[np.object_], task: Task, backwards: bool, progress: Progress
) -> tuple[Any, ...]:
    """Return the values, their standard errors and the spikes, each laid out as the stack is.

    `models` has a model for each label, or None where the values are to stay as they are.
    """
    forwards = (*[slice(None)] * stack.n_label_axes, slice(None, None, -1 if backwards else 1))
    turned = Stack(stack.data[forwards], stack.n_label_axes, stack.name)
    if not stack.lazy:
        return tuple(each[forwards] for each in _in_memory(turned, models, task, progress))
    joined = _lazily(turned, models, task)
    return tuple(joined[field][forwards].rechunk(stack.data.chunks) for field in _FIELDS)


def _on_window(
    model: Model | None, task: Task, name: str, dtype: Any, values: Block, kept: slice
) -> list[Block]:
    """Repair `(time, *space)`, and return the three results for the `kept` steps."""
    cells = np.asarray(take_steps(values, slice(None)).T, dtype, order="C")
    if np.isinf(cells).any():
        raise infinite_values(name)
    if model is None:
        results = cells, cells * 0, np.zeros(cells.shape, bool)
    else:
        with single_threaded_blas():
            results = repair(model, task, cells)
    return [each[:, kept].T.reshape(-1, *values.shape[1:]) for each in results]


def _in_memory(
    stack: Stack, models: NDArray[np.object_], task: Task, progress: Progress
) -> list[Block]:
    dtype, (cores, halo) = stack.result_dtype, windows(stack)
    results = [np.empty(stack.data.shape, dtype) for _ in range(2)]
    results.append(np.zeros(stack.data.shape, bool))
    items = [(label, core) for label in np.ndindex(stack.label_shape) for core in cores]

    def work(item: tuple[tuple[int, ...], slice]) -> None:
        label, core = item
        first = max(core.start - halo, 0)
        values = stack.data[label][first : core.stop + halo]
        kept = slice(core.start - first, core.stop - first)
        parts = _on_window(models[label], task, stack.name, dtype, values, kept)
        for result, part in zip(results[: 2 + (task.threshold is not None)], parts, strict=False):
            result[label][core] = part
        bar.update()

    small = stack.n_cells * _FEWEST_STEPS <= BLOCK_VALUES  # each thread holds a window many times
    with progress.bar("repairing", total=len(items), unit="window") as bar:
        map_reduce(work, lambda *_: None, items, parallel=small)
    return results


def _on_chunk(
    task: Task, name: str, dtype: Any, chunk: Block, model: Any, kept: NDArray[np.object_]
) -> Block:
    """Return one structured array, since a dask task has one result."""
    label = (0,) * model.ndim
    values = np.asarray(chunk)[label]
    parts = _on_window(model[label], task, name, dtype["values"], values, kept[0])
    joined = np.empty(parts[0].shape, dtype)
    for field, part in zip(_FIELDS, parts, strict=True):
        joined[field] = part
    return joined[(None,) * model.ndim]


def _lazily(stack: Stack, models: NDArray[np.object_], task: Task) -> Any:
    import dask.array

    time, (cores, halo) = stack.n_label_axes, windows(stack)
    lengths = tuple(core.stop - core.start for core in cores)
    data = stack.data.rechunk((*[1] * time, lengths, *stack.space_shape))
    if len(cores) > 1:
        data = dask.array.overlap.overlap(data, {time: halo}, "none", allow_rechunk=False)
    firsts = [min(core.start, halo) for core in cores]
    kept = np.array([slice(first, first + n) for first, n in zip(firsts, lengths, strict=True)])
    token, axes = uuid.uuid4().hex, tuple(range(data.ndim))
    real = stack.result_dtype
    dtype = np.dtype(list(zip(_FIELDS, (real, real, bool), strict=True)))
    # Each model is one node of the graph, which all its windows refer to.
    nodes = {
        (f"repair-model-{token}", *label): np.full([1] * time, models[label], object)
        for label in np.ndindex(models.shape)
    }
    chunks = tuple((1,) * size for size in models.shape)
    return dask.array.blockwise(
        partial(_on_chunk, task, stack.name, dtype),
        axes,
        *(data, axes),
        *(dask.array.Array(nodes, f"repair-model-{token}", chunks, object), axes[:time]),
        *(dask.array.from_array(kept, 1, name=f"repair-steps-{token}"), (time,)),
        name=f"repair-{token}",
        adjust_chunks={time: lengths},
        align_arrays=False,
        meta=np.empty((0,) * data.ndim, dtype),
    )
