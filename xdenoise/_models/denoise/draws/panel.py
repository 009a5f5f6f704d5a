"""Draw the signal of one panel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._math.draws import Draws
from xdenoise._math.types import Array, Index
from xdenoise._models.denoise.draws.brief import Brief, is_brief
from xdenoise._models.denoise.draws.directions import Directions, blocks_of, find_directions
from xdenoise._models.denoise.draws.fitted import Fitted
from xdenoise._models.denoise.draws.posterior import Posterior, posterior_of
from xdenoise._runtime.layout import Block, take_steps
from xdenoise._runtime.threads import map_reduce


@dataclass(frozen=True)
class Sampler:
    """The posterior of a panel's signal."""

    errors: Posterior | Brief

    @classmethod
    def of(cls, found: Directions) -> "Sampler":
        """Let the record show its own errors, if it can."""
        return cls(Brief(found) if is_brief(found) else posterior_of(found))

    @property
    def findings(self) -> tuple[str, ...]:
        """What to warn of. Each continues a sentence that starts with the array's name."""
        return self.errors.findings

    @property
    def span(self) -> tuple[float, float]:
        """The record's lowest and highest value."""
        survey = self.errors.directions.survey
        return survey.low, survey.high

    def factors(
        self, draws: Draws, draw: int, label: tuple[int, ...], cells: Index | None = None
    ) -> tuple[Array, Array]:
        """Return the series and the patterns whose product is `draw`."""
        survey = self.errors.directions.survey
        at_present, patterns = self.errors.factors(draws.generator(draw, *label), cells)
        series = np.empty((len(survey.seen), len(patterns)))
        series[survey.present] = at_present
        series[survey.seen == 0] = np.nan
        return series, patterns

    def draw(
        self, draws: Draws, draw: int, label: tuple[int, ...], cells: Index | None = None
    ) -> Array:
        """Return a signal as steps by cells. It is NaN at empty steps and in cells without a fit.

        `cells` numbers the panel's cells within a larger map. Panels that overlap there then share
        their random numbers, as they share their noise.
        """
        series, patterns = self.factors(draws, draw, label, cells)
        return series @ patterns


@dataclass(frozen=True)
class _InMemory:
    values: Block
    parallel: bool

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def over_blocks(self, kernel: Callable[..., Any], merge: Callable[..., Any], known: Any) -> Any:
        def work(steps: slice) -> Any:
            return kernel(known, take_steps(self.values, steps), steps)

        blocks = blocks_of(len(self.values), self.values[0].size)
        return map_reduce(work, merge, blocks, parallel=self.parallel)


def posterior(values: Block, fitted: Fitted, *, parallel: bool = False) -> Sampler:
    """Return the posterior of the signal in `values`, whose axes are time and then space."""
    return Sampler.of(find_directions(_InMemory(values, parallel), fitted))
