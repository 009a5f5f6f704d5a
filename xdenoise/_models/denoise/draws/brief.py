"""The errors of new data that are too brief to show them: those that the saved fit implies."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.draws import normals_by_cell
from xdenoise._math.types import NEGLIGIBLE, Array, Index
from xdenoise._models.denoise.draws.directions import Directions

_STEPS_PER_SERIES = 8
"""A spectrum takes a few bands, and the time mean and each mode a regression."""
_FEWEST_STEPS = 10
"""Of any fit."""


def is_brief(found: Directions) -> bool:
    """Say whether the record is both shorter than the fitted one, and short in itself."""
    n_steps, fitted = int(np.count_nonzero(found.survey.seen)), found.fitted
    enough = _STEPS_PER_SERIES * (4 + len(fitted.filters) + fitted.noise_memory)
    shorter = not fitted.n_steps or len(found.survey.seen) < fitted.n_steps
    return n_steps < (enough if shorter else _FEWEST_STEPS)


@dataclass(frozen=True)
class Brief:
    """The projection of each step, with the noise that stays and the error of the patterns."""

    directions: Directions

    @property
    def findings(self) -> tuple[str, ...]:
        """That the draws lack the lost signal."""
        if not self.directions.survey.seen.any() or not self.directions.fitted.noise_std.any():
            return ()
        return (
            "has too few steps to show what signal the fit removes, so the draws leave that out, "
            "and may be too narrow. Sample these steps joined to the record that was fitted.",
        )

    def factors(self, rng: np.random.Generator, cells: Index | None) -> tuple[Array, Array]:
        """Return one draw, as `Posterior.factors` does."""
        found = self.directions
        fitted, survey, floor = found.fitted, found.survey, found.floor
        factors, shared = survey.factors[survey.present], fitted.gap_model.patterns
        cells = np.arange(len(floor)) if cells is None else cells
        own = normals_by_cell(rng, len(factors) + 1 + len(fitted.filters), cells) * np.sqrt(floor)
        of_steps, of_patterns = np.split(own, [len(factors)])
        series = np.column_stack([np.ones(len(factors)), factors + of_steps @ fitted.filters.T])

        kept = shared @ fitted.filters.T
        variances = np.sum(kept**2, axis=0) + fitted.filters**2 @ floor
        removed = shared - kept @ fitted.basis
        of_patterns += rng.standard_normal((len(of_patterns), len(shared))) @ removed
        squares = max(fitted.n_steps, _FEWEST_STEPS) * np.append(1, variances + NEGLIGIBLE**2)
        of_patterns /= np.sqrt(squares)[:, None]
        return series, np.vstack([fitted.mean, fitted.basis]) + of_patterns
