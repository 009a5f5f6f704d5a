"""Draw signals tile by tile, and blend them as the values are.

Overlapping tiles see the same noise, so they err alike. Their draws therefore share the random
numbers of each cell and step: a blend of independent draws would be too narrow.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import warn, warn_from_task
from xdenoise._labels.results.ranges import check_new_values
from xdenoise._math.draws import Draws
from xdenoise._math.types import Array, Index
from xdenoise._models.denoise.draws.fitted import Fitted, fitted_from
from xdenoise._models.denoise.draws.panel import posterior
from xdenoise._models.denoise.draws.stack import Drawn, Label, Request
from xdenoise._models.denoise.labelled.sampling import limits_of
from xdenoise._models.tiled.labelled.denoising import Part
from xdenoise._models.tiled.labelled.saved import read_parts
from xdenoise._runtime import blending, layout, patches
from xdenoise._runtime.blending import Painter
from xdenoise._runtime.layout import Block
from xdenoise._runtime.patches import Job
from xdenoise._runtime.threads import GRAPH_LOCK

_DRAWS_IN_A_CHUNK = 10
"""Each chunk finds its tiles' posteriors again, and a task holds so many copies of its cells."""


def sample(record: Record, saved: xr.Dataset, draws: Draws) -> Any:
    """Return draws along a new first axis, each laid out as the record's stack is."""
    stack, parts = patches.in_blocks(record.stack), read_parts(record, saved)
    check_new_values(record)
    request = Request(
        draws,
        backwards=record.backwards,
        fill_gaps=bool(saved.attrs.get("fill_gaps")),
        precision=stack.precision,
        limits=limits_of(record),
    )
    n_steps = 0 if saved.attrs.get("applied") else saved.sizes.get(record.dim, 0)
    report = partial(_report, stack.name, warn_from_task if stack.lazy else warn)

    def jobs(numbers: range, label: Label, own: Sequence[Part]) -> list[tuple[Job, Array]]:
        # A typical tile warns for all. It goes first, and so stays in the user's process.
        found, middle = [], len(own) // 2
        for at, part in enumerate([*own[middle:], *own[:middle]]):
            fitted = fitted_from(part.fields.__getitem__, saved.attrs, n_steps, stack.name)
            tell = None if at or numbers.start else report
            work = partial(_draw, request, numbers, label, fitted, part.cells, tell)
            found.append((Job(part.cells, work), part.weights))
        return found

    def blend(numbers: range) -> Any:
        labels = np.ndindex(stack.label_shape)
        return blending.blend(
            stack, list(map(partial(jobs, numbers), labels, parts)), (len(numbers),)
        )

    if not stack.lazy:
        return blend(range(draws.size))
    cuts = layout.even_slices(draws.size, _DRAWS_IN_A_CHUNK)
    chunks = [blend(range(draws.size)[cut]) for cut in cuts]
    with GRAPH_LOCK:
        sampled: Any = np.concatenate(chunks)
        return sampled.rechunk((sampled.chunks[0], *record.stack.data.chunks))


def _report(name: str, issue: Callable[[str], None], finding: str) -> None:
    issue(f"{name[0].upper()}{name[1:]} in a typical tile {finding}")


def _draw(
    request: Request,
    numbers: range,
    label: Label,
    fitted: Fitted,
    cells: Index,
    report: Callable[[str], None] | None,
    values: Block,
) -> Painter:
    """Return these draws of one tile."""
    order = slice(None, None, -1 if request.backwards else 1)
    sampler = posterior(values[order], fitted)
    if report is not None:
        for finding in sampler.findings:
            report(finding)
    found, limits = [], request.limits(*sampler.span)
    for number in numbers:
        series, patterns = sampler.factors(request.draws, number, label, cells)
        found.append(Drawn(series[order], patterns, limits, request.fill_gaps))
    return partial(_write, found)


def _write(draws: Sequence[Drawn], given: Block, cells: Index) -> Array:
    sampled = np.empty((len(draws), *given.shape), np.promote_types(given.dtype, "f4"))
    for out, drawn in zip(sampled, draws, strict=True):
        drawn.write(out, given, layout.EVERY, cells)
    return sampled
