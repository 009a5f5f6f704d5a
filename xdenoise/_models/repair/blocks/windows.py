"""The overlapping windows of time that a stack is repaired in, and the work on one of them.

The windows depend on the shape and the times alone, so the result is the same for any chunks.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.draws import Draws
from xdenoise._math.types import Array
from xdenoise._models.repair.blocks import seams
from xdenoise._models.repair.prediction.clock import Clock
from xdenoise._models.repair.prediction.estimates import Noise
from xdenoise._models.repair.prediction.types import Repairer
from xdenoise._models.repair.prediction.window import Findings, Task, Window
from xdenoise._models.repair.process.spikes import REACH
from xdenoise._runtime.extremes import infinite_values
from xdenoise._runtime.layout import BLOCK_VALUES, Block, Stack, even_slices, take_steps
from xdenoise._runtime.threads import single_threaded_blas

FEWEST_STEPS = 48
"""In a window of a wide grid: with fewer, the halos would be most of the work."""
_MOST_HALO = 512
_HALO_SHARE = 8
"""A window also reads this share of its length on each side, and at least a spike's `REACH`."""
Label = tuple[int, ...]


@dataclass(frozen=True)
class Job:
    """A stack whose time runs forwards, and how to repair it."""

    stack: Stack
    guide: Any
    """Laid out as the stack is, or None."""
    repairers: NDArray[np.object_]
    """One for each label."""
    task: Task
    clock: Clock
    report: Callable[[Findings], None]


@dataclass(frozen=True)
class Piece:
    """Results for a window's own steps, each as `(time, *space)`. The values come first."""

    arrays: tuple[Block, ...]
    edges: seams.Edges


@dataclass(frozen=True)
class Solved:
    """A window, ready to give results."""

    window: Window
    plan: "Plan"

    def repaired(self) -> Piece:
        """Return the values, their standard errors, and the spikes."""
        return self._piece(*self.window.repaired(), self.window.is_spike)

    def drawn(self, draws: Draws, draw: int, label: Label) -> Piece:
        """Return the values of one draw."""
        with single_threaded_blas():
            return self._piece(self.window.drawn(self.plan.noise(draws, draw, label)))

    def _piece(self, *arrays: Block) -> Piece:
        kept, window = self.plan.kept, self.window
        edges = seams.edges_of(arrays[0], window.filled, kept, window.limits)
        shaped = (each[:, kept].T.reshape(-1, *self.plan.space_shape) for each in arrays)
        return Piece(tuple(shaped), edges)


@dataclass(frozen=True)
class Plan:
    """One window of a job, without any of its values."""

    core: slice
    read: slice
    """The `core` and its halos."""
    halo: int
    clock: Clock
    first_place: int
    """Of the steps that it reads, among all the model's steps."""
    noise_steps: int
    task: Task
    name: str
    dtype: Any
    space_shape: tuple[int, ...]

    @property
    def kept(self) -> slice:
        """The core, among the steps that are read."""
        return slice(self.core.start - self.read.start, self.core.stop - self.read.start)

    def solve(self, repairer: Repairer, values: Block, guide: Block | None, draws: bool) -> Solved:
        """Solve the steps that it reads, which are `(time, *space)`."""
        cells = np.asarray(take_steps(values, slice(None)).T, self.dtype, order="C")
        if np.isinf(cells).any():
            raise infinite_values(self.name)
        guide = None if guide is None else take_steps(guide, slice(None)).T
        with single_threaded_blas():
            window = Window(repairer, self.task, cells, guide, self.clock, for_draws=draws)
        return Solved(window, self)

    def noise(self, draws: Draws, draw: int, label: Label) -> Noise:
        """Return noise that depends on the step, so that two windows draw alike in their halos."""
        first, offset = divmod(self.first_place, self.noise_steps)
        n_steps, streams = self.clock.places[-1] + 1, itertools.count()
        blocks = range(first, first + 1 + (offset + n_steps - 1) // self.noise_steps)

        def noise(n_rows: int) -> Array:
            stream, shape = next(streams), (n_rows, self.noise_steps)
            generators = (draws.generator(draw, *label, stream, block) for block in blocks)
            joined = np.hstack([each.standard_normal(shape, np.float32) for each in generators])
            return joined[:, offset : offset + n_steps]

        return noise


def plans(job: Job) -> list[Plan]:
    """Return the windows, from the oldest."""
    stack, places = job.stack, job.clock.places
    per_step = stack.n_cells * (places[-1] + 1) // stack.n_time  # with the steps that it lacks
    length = max(int(BLOCK_VALUES // per_step), FEWEST_STEPS)
    halo = min(max(length // _HALO_SHARE, REACH), _MOST_HALO)
    cores = even_slices(stack.n_time, length)
    reads = [slice(max(core.start - halo, 0), core.stop + halo) for core in cores]
    noise_steps = halo if cores[1:] else int(places[-1] + 1)
    about = noise_steps, job.task, stack.name, stack.result_dtype, stack.space_shape
    return [
        Plan(core, read, halo, job.clock.of(read), int(places[read.start]), *about)
        for core, read in zip(cores, reads, strict=True)
    ]


def turned(job: Job) -> Job:
    """Return the job with the direction of its arrays' time reversed."""
    stack, time = job.stack, job.stack.n_label_axes
    guide = None if job.guide is None else np.flip(job.guide, time)
    return replace(job, stack=replace(stack, data=np.flip(stack.data, time)), guide=guide)
