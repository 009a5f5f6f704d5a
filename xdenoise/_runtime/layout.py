"""A panel within an array, and how to cut it into blocks of whole steps or of whole cells."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Block = NDArray[Any]
"""Raw values, steps by cells, of any real dtype."""
EVERY = slice(None)

SINGLE_PRECISION_VALUES = 2**22
"""A float32 panel with more values is multiplied in float32, at twice the speed of float64."""
BLOCK_VALUES = 2**21
"""The values that a kernel takes at a time: few enough to stay in the processor's last cache."""
CORE_VALUES = 2**17
"""The same for a kernel that does little with each value, and needs the core's own cache."""
SUM_VALUES = 2**25
"""The size that a partial sum should stay below, since every task holds and returns one."""
TASK_VALUES = 2**22
"""Smaller dask chunks are merged, so that a task is worth its overhead and its result."""
MERGED_VALUES = 2**25
"""Where chunks must be joined along one axis, they are cut along the other to stay below this."""


@dataclass(frozen=True, eq=False)
class Stack:
    """A numpy or dask array whose axes are labels (none or more), time, and space (one or more)."""

    data: Any
    n_label_axes: int
    name: str

    @property
    def lazy(self) -> bool:
        """Whether the array is a dask array."""
        return hasattr(self.data, "dask")

    @property
    def label_shape(self) -> tuple[int, ...]:
        """The sizes of the axes whose every label is fitted alone."""
        return tuple(self.data.shape[: self.n_label_axes])

    @property
    def space_shape(self) -> tuple[int, ...]:
        """The sizes of the space axes."""
        return tuple(self.data.shape[self.n_label_axes + 1 :])

    @property
    def n_time(self) -> int:
        """`T`, empty steps included."""
        return int(self.data.shape[self.n_label_axes])

    @property
    def n_cells(self) -> int:
        """`n`, masked cells included."""
        return math.prod(self.space_shape)

    @property
    def precision(self) -> np.dtype[Any]:
        """The dtype of the products inside a block."""
        narrow = self.data.dtype.kind == "f" and self.data.dtype.itemsize <= 4
        large = self.n_time * self.n_cells > SINGLE_PRECISION_VALUES
        return np.dtype(np.float32 if narrow and large else np.float64)

    @property
    def result_dtype(self) -> np.dtype[Any]:
        """The dtype of the denoised values."""
        dtype: np.dtype[Any] = self.data.dtype
        return dtype.newbyteorder("=") if dtype.kind == "f" else np.dtype(float)

    @property
    def split_in_time(self) -> bool:
        """Whether a cell's record is spread over several dask chunks."""
        return self.lazy and self.data.numblocks[self.n_label_axes] > 1

    def whole_steps(self, min_steps: int = 1) -> Any:
        """Rechunk so that each chunk holds every cell."""
        time = self.n_label_axes
        per_step = self.n_cells * math.prod(self.data.chunksize[:time])
        split = math.prod(self.data.numblocks[time + 1 :]) > 1
        lengths = regroup(
            self.data.chunks[time],
            max(TASK_VALUES // per_step, min_steps),
            max(MERGED_VALUES // per_step, min_steps) if split else None,
        )
        return self.data.rechunk((*self.data.chunks[:time], lengths, *self.space_shape))

    def whole_cells(self, smaller: int = 1) -> Any:
        """Rechunk so that each chunk holds every step, and is so many times `smaller`."""
        time, sizes = self.n_label_axes, self.data.chunksize
        per_row = smaller * self.n_time * math.prod(sizes[:time]) * math.prod(sizes[time + 2 :])
        lengths = regroup(
            self.data.chunks[time + 1],
            TASK_VALUES // per_row,
            max(MERGED_VALUES // per_row, 1) if self.split_in_time else None,
        )
        others = [regroup(chunks, 1) for chunks in self.data.chunks[time + 2 :]]
        return self.data.rechunk((*self.data.chunks[:time], self.n_time, lengths, *others))


@dataclass(frozen=True)
class Panel:
    """One label of a stack."""

    stack: Stack
    label: tuple[int, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        """Send another process only this label's values."""
        stack = self.stack
        return _panel_of, (stack.data[self.label], stack.label_shape, stack.name, self.label)


def _panel_of(values: Any, label_shape: tuple[int, ...], name: str, label: Any) -> Panel:
    data = np.broadcast_to(values, (*label_shape, *values.shape))
    return Panel(Stack(data, len(label_shape), name), label)


def locate_label(array: Any, label: tuple[int, ...]) -> tuple[tuple[Any, ...], tuple[int, ...]]:
    """Return how the keys of the dask chunks that hold a label begin, and its place in them."""
    starts = [np.cumsum((0, *chunks)).tolist() for chunks in array.chunks[: len(label)]]
    held = [bisect_right(own, at) - 1 for own, at in zip(starts, label, strict=True)]
    within = (at - own[chunk] for own, at, chunk in zip(starts, label, held, strict=True))
    return (array.name, *held), tuple(within)


def flat_cells(corner: Sequence[int], sizes: Sequence[int], shape: Sequence[int]) -> Any:
    """Return the flat positions, in a map of this `shape`, of the cells of a box."""
    spans = map(np.arange, corner, np.add(corner, sizes))
    return np.ravel_multi_index(np.ix_(*spans), shape).ravel()


def regroup(chunks: Sequence[int], shortest: int, longest: int | None = None) -> tuple[int, ...]:
    """Merge neighbouring chunks up to `shortest`, and cut those above `longest` evenly."""
    merged = [0]
    for length in filter(None, chunks):
        if merged[-1] >= max(shortest, 1):
            merged.append(0)
        merged[-1] += length
    return tuple(
        part.stop - part.start for size in merged for part in even_slices(size, longest or size)
    )


def even_slices(size: int, longest: int) -> list[slice]:
    """Cut `range(size)` into the fewest near-equal slices no longer than `longest`."""
    count = max(-(-size // max(longest, 1)), 1)
    return [slice(size * part // count, size * (part + 1) // count) for part in range(count)]


def flat_view(values: Block) -> Block | None:
    """View `(time, *space)` as steps by cells, or return None if that would take a copy."""
    try:
        return values.reshape((len(values), math.prod(values.shape[1:])), copy=False)
    except ValueError:
        return None


def take_steps(values: Block, steps: slice) -> Block:
    """Return some steps of `(time, *space)` as a block, copying no more than them."""
    taken = values[steps]
    return taken.reshape(len(taken), math.prod(values.shape[1:]))


def take_cells(values: Block, cells: slice) -> Block:
    """Return some cells of `(time, *space)` as a block, copying no more than them."""
    flat = flat_view(values)
    if flat is not None:
        return flat[:, cells]
    index: Any = np.unravel_index(np.arange(cells.start, cells.stop), values.shape[1:])
    return values[:, *index]


def strips(block: Block, n_values: int = 2 * BLOCK_VALUES) -> list[slice]:
    """Cut a block's cells so that a copy of each strip stays small."""
    return even_slices(block.shape[1], max(n_values // max(len(block), 1), 1))


def combine_rows(weights: Block, rows: Block, dtype: Any = float) -> Block:
    """Return `weights @ rows`, computed in float64 without a float64 copy of `rows`."""
    combined = np.empty((len(weights), rows.shape[1]), dtype)
    for cells in strips(rows, CORE_VALUES):
        combined[:, cells] = weights @ rows[:, cells]
    return combined


def gram(rows: Block, scale: Block) -> Block:
    """Return the products of the `rows` after scaling their cells, likewise."""
    product = np.zeros((len(rows), len(rows)))
    for cells in strips(rows, CORE_VALUES):
        scaled = rows[:, cells] * scale[cells]
        product += scaled @ scaled.T
    return product


def steps_per_block(n_cells: int, *, copied: bool = False) -> int:
    """Return how many steps a kernel takes at once: fewer if it copies them whole, not by strips.

    However wide the block, it needs enough steps to be worth reading the patterns for.
    """
    return max(BLOCK_VALUES // n_cells, 32 if copied else 256)
