"""Draw the signals of a stack in memory, and the kernel that dask shares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._math.draws import Draws
from xdenoise._math.types import Array
from xdenoise._models.denoise.draws.fitted import Fitted
from xdenoise._models.denoise.draws.panel import Sampler, posterior
from xdenoise._runtime import layout
from xdenoise._runtime.layout import Block, Stack
from xdenoise._runtime.threads import map_reduce

Label = tuple[int, ...]


@dataclass(frozen=True)
class Request:
    """What is the same for every label."""

    draws: Draws
    backwards: bool
    fill_gaps: bool
    precision: np.dtype[Any]
    limits: Callable[[float, float], tuple[float, float]]
    """Gives the range to keep to, from the record's lowest and highest value."""


@dataclass(frozen=True)
class Drawn:
    """One draw of one panel."""

    series: Array
    patterns: Array
    limits: tuple[float, float]
    fill_gaps: bool

    def write(self, out: Block, given: Block, steps: slice, cells: Any) -> None:
        """Put some steps and cells in `out`. Gaps, and cells without a fit, stay as `given`."""
        if not out.size:
            return
        patterns = self.patterns[:, cells]
        values = out.reshape(len(out), -1, copy=False)
        np.matmul(self.series[steps], patterns, out=values)
        if self.limits != (-np.inf, np.inf):
            np.clip(out, *self.limits, out=out)
        if not self.fill_gaps and (missing := np.isnan(given)).any():
            out[missing] = np.nan
        unknown = np.isnan(patterns[0]).reshape(given.shape[1:])
        out[:, unknown] = given[:, unknown]


def draw_one(request: Request, sampler: Sampler, draw: int, label: Label) -> Drawn:
    """Make one draw of a panel that the sampler saw forwards in time."""
    series, patterns = sampler.factors(request.draws, draw, label)
    return Drawn(
        series[:: -1 if request.backwards else 1].astype(request.precision),
        patterns.astype(request.precision, copy=False),
        request.limits(*sampler.span),
        request.fill_gaps,
    )


def sample_in_memory(
    stack: Stack, fits: Mapping[Label, Fitted], request: Request
) -> tuple[Block, dict[Label, tuple[str, ...]]]:
    """Return the draws along a new first axis, and each label's findings."""
    sampled = np.empty((request.draws.size, *stack.data.shape), stack.result_dtype)
    findings = {}
    for label, fitted in fits.items():
        given = stack.data[label]
        sampler = posterior(given[:: -1 if request.backwards else 1], fitted, parallel=True)
        _write_draws(request, sampler, label, given, np.moveaxis(sampled, 0, len(label))[label])
        findings[label] = sampler.findings
    return sampled, findings


def _write_draws(
    request: Request, sampler: Sampler, label: Label, given: Block, sampled: Block
) -> None:
    longest = max(layout.BLOCK_VALUES // 8 // given[0].size, 64)

    def work(draw: int) -> None:
        drawn = draw_one(request, sampler, draw, label)
        for steps in layout.even_slices(len(given), longest):
            drawn.write(sampled[draw, steps], given[steps], steps, layout.EVERY)

    map_reduce(work, lambda *_: None, range(len(sampled)))
