"""Run a kernel over a stack in overlapping windows of time, with a model for each label.

The windows depend on the shape alone, so the result is the same in memory and for any chunks.
"""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xdenoise._runtime.extremes import infinite_values
from xdenoise._runtime.layout import BLOCK_VALUES, Block, Stack, even_slices, take_steps
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import GRAPH_LOCK, map_reduce, single_threaded_blas


@dataclass(frozen=True)
class Sweep:
    """What to do in each window."""

    name: str
    """For the progress bar and the dask graph."""
    kernel: Callable[[Any, Block], Sequence[Block]]
    """From a label's model and a copy of the window to the results, all as cells by steps."""
    dtypes: Sequence[DTypeLike]
    """Those of the results."""
    steps: int
    """The most steps whose results one window gives."""
    halo: int
    """The steps that it also reads on each side: at most half of `steps`."""


def run(
    stack: Stack, models: NDArray[np.object_], sweep: Sweep, backwards: bool, progress: Progress
) -> list[Any]:
    """Return the results, laid out as the stack is. The kernel sees time from old to new."""
    forwards = (*[slice(None)] * stack.n_label_axes, slice(None, None, -1 if backwards else 1))
    cores = even_slices(stack.n_time, sweep.steps)
    if not stack.lazy:
        turned = Stack(stack.data[forwards], stack.n_label_axes, stack.name)
        return [each[forwards] for each in _in_memory(turned, models, sweep, cores, progress)]
    with GRAPH_LOCK:
        turned = Stack(stack.data[forwards], stack.n_label_axes, stack.name)
        joined = _lazily(turned, models, sweep, cores)
        return [joined[field][forwards].rechunk(stack.data.chunks) for field in joined.dtype.names]


def compute_chunks(array: Any) -> list[Block]:
    """Compute a dask array's chunks without joining them.

    With one task that joins them all, dask holds the input of every window at once.
    """
    import dask

    with GRAPH_LOCK:
        chunks = array.to_delayed().ravel()
    return list(dask.compute(*chunks))


def _on_window(
    sweep: Sweep, name: str, dtype: DTypeLike, model: Any, values: Block, kept: slice
) -> list[Block]:
    """Run the kernel on `(time, *space)`, and return its results for the `kept` steps."""
    cells = np.array(take_steps(values, slice(None)).T, dtype, order="C")
    if np.isinf(cells).any():
        raise infinite_values(name)
    with single_threaded_blas():
        results = sweep.kernel(model, cells)
    return [each[:, kept].T.reshape(-1, *values.shape[1:]) for each in results]


def _in_memory(
    stack: Stack, models: NDArray[np.object_], sweep: Sweep, cores: list[slice], progress: Progress
) -> list[Block]:
    results = [np.empty(stack.data.shape, dtype) for dtype in sweep.dtypes]
    items = [(label, core) for label in np.ndindex(stack.label_shape) for core in cores]

    def work(item: tuple[tuple[int, ...], slice]) -> None:
        label, core = item
        first = max(core.start - sweep.halo, 0)
        values = stack.data[label][first : core.stop + sweep.halo]
        kept = slice(core.start - first, core.stop - first)
        parts = _on_window(sweep, stack.name, stack.result_dtype, models[label], values, kept)
        for result, part in zip(results, parts, strict=True):
            result[label][core] = part
        bar.update()

    small = stack.n_cells * sweep.steps <= BLOCK_VALUES  # each thread holds a window many times
    with progress.bar(sweep.name, total=len(items), unit="window") as bar:
        map_reduce(work, lambda *_: None, items, parallel=small)
    return results


def _on_chunk(
    on_window: Callable[..., list[Block]], dtype: Any, chunk: Block, model: Any, kept: Any
) -> Block:
    """Return one structured array, since a dask task has one result."""
    label = (0,) * model.ndim
    parts = on_window(model[label], np.asarray(chunk)[label], kept[0])
    joined = np.empty(parts[0].shape, dtype)
    for field, part in zip(dtype.names, parts, strict=True):
        joined[field] = part
    return joined[(None,) * model.ndim]


def _lazily(stack: Stack, models: NDArray[np.object_], sweep: Sweep, cores: list[slice]) -> Any:
    import dask.array

    time, lengths = stack.n_label_axes, tuple(core.stop - core.start for core in cores)
    data = stack.data.rechunk((*[1] * time, lengths, *stack.space_shape))
    if len(cores) > 1:
        data = dask.array.overlap.overlap(data, {time: sweep.halo}, "none", allow_rechunk=False)
    firsts = [min(core.start, sweep.halo) for core in cores]
    kept = np.array([slice(first, first + n) for first, n in zip(firsts, lengths, strict=True)])
    token, axes = uuid.uuid4().hex, tuple(range(data.ndim))
    dtype = np.dtype([(f"result{at}", each) for at, each in enumerate(sweep.dtypes)])
    # Each model is one node of the graph, which all its windows refer to.
    nodes = {
        (f"{sweep.name}-model-{token}", *label): np.full([1] * time, models[label], object)
        for label in np.ndindex(models.shape)
    }
    chunks = tuple((1,) * size for size in models.shape)
    return dask.array.blockwise(
        partial(_on_chunk, partial(_on_window, sweep, stack.name, stack.result_dtype), dtype),
        axes,
        *(data, axes),
        *(dask.array.Array(nodes, f"{sweep.name}-model-{token}", chunks, object), axes[:time]),
        *(dask.array.from_array(kept, 1, name=f"{sweep.name}-steps-{token}"), (time,)),
        name=f"{sweep.name}-{token}",
        adjust_chunks={time: lengths},
        align_arrays=False,
        meta=np.empty((0,) * data.ndim, dtype),
    )
