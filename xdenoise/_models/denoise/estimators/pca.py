"""EOF truncation: the orthogonal projection onto the leading principal components."""

from functools import partial

import numpy as np

from xdenoise._math.types import Track
from xdenoise._models.denoise.checks.projection import check_projection
from xdenoise._models.denoise.checks.whiteness import FEWEST_TESTED
from xdenoise._models.denoise.stats.dimension import (
    count_above_noise,
    require_directions,
    working_dimension,
)
from xdenoise._models.denoise.stats.subspaces import noise_basis, to_modes
from xdenoise._models.denoise.types import EigenSpectrum, Estimate, Moments, Plan, Recipe, Traits
from xdenoise._runtime.batches import Calls

TRAITS = Traits(
    eigenvalue_label="variance",
    lost_signal_remedy="Try optimal(), a higher rank, or smooth()",
    uses_lags=False,
)
_CHECKED_LAGS = 4
"""As many as the other estimators check at their default of `lags=2`."""


def recipe(rank: int | None) -> Recipe:
    """Bind the rank; without one, the Gavish–Donoho threshold chooses it."""
    return Recipe(
        partial(_plan, rank), partial(_estimate, rank), (rank or 0) + FEWEST_TESTED, TRAITS
    )


def _plan(rank: int | None, spectrum: EigenSpectrum) -> Plan:
    require_directions(spectrum, "rank", rank)
    rank = count_above_noise(spectrum) if rank is None else rank
    width = min(max(working_dimension(spectrum), rank + FEWEST_TESTED), len(spectrum.variances))
    return Plan(width, width, _CHECKED_LAGS, _CHECKED_LAGS)


def _estimate(rank: int | None, moments: Moments, track: Track) -> Calls[Estimate]:
    if rank is None:
        rank = min(count_above_noise(moments.spectrum), moments.n_working)
    basis = np.eye(moments.n_working, rank)
    noise, _ = noise_basis(np.diag(moments.variances[: moments.n_working]), basis)
    signal = to_modes(basis, basis, moments.variances)
    return Estimate(
        signal,
        to_modes(noise, noise, moments.variances),
        moments.spectrum.variances,
        np.empty(0),
        (yield from check_projection(moments, signal)),
    )
