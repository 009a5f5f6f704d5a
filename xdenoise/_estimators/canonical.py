"""The canonical estimator: regress every cell on the combinations that their neighbours predict."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xdenoise._errors import check_integer, check_share
from xdenoise._estimators.checks import check_projection
from xdenoise._estimators.dimension import require_directions, working_dimension
from xdenoise._estimators.rank import choose_rank, directions
from xdenoise._estimators.subspaces import (
    neighbours,
    noise_basis,
    to_modes,
)
from xdenoise._estimators.types import Estimate, Moments, Plan, Recipe, Spectrum, Track


@dataclass(frozen=True, kw_only=True)
class Canonical:
    """Settings of the canonical estimator."""

    __module__ = "xdenoise"

    alpha: float = 0.01
    n_components: int | None = None

    def __post_init__(self) -> None:
        check_share("alpha", self.alpha)
        if self.n_components is not None:
            check_integer("n_components", self.n_components, 1)


def recipe(rank: int | None, lags: int, settings: Canonical) -> Recipe:
    """Bind the settings."""
    return Recipe(
        partial(_plan, rank, lags, settings),
        partial(_estimate, rank, lags, settings),
        n_scores=max(rank or 0, settings.n_components or 0),
    )


def _plan(rank: int | None, lags: int, settings: Canonical, spectrum: Spectrum) -> Plan:
    require_directions(spectrum, "rank", rank)
    wanted = min(settings.n_components or working_dimension(spectrum), len(spectrum.variances))
    n_working = max(wanted, rank or 0)
    return Plan(n_working, n_working, 2 * lags, 2 * lags)


def _estimate(
    rank: int | None, lags: int, settings: Canonical, moments: Moments, track: Track
) -> Estimate:
    m = moments.n_working
    lagged = moments.lagged[:, :m, :m]
    eigenvalues, variates = directions(lagged, np.eye(m), neighbours(lags))
    if rank is None:
        rank = choose_rank(moments, variates, lags, settings.alpha)
    for _ in range(2 if rank else 0):
        variates = directions(lagged, variates[:, :rank], neighbours(lags))[1]
    size = np.sqrt(moments.variances[:m])[:, None]
    basis, strength, turn = np.linalg.svd(size * variates[:, :rank], full_matrices=False)
    signal = to_modes(variates[:, :rank] @ turn.T * strength / size, basis, moments.variances)
    noise, _ = noise_basis(np.diag(moments.variances[:m]), basis)
    return Estimate(
        signal,
        to_modes(noise, noise, moments.variances),
        eigenvalues,
        np.empty(0),
        check_projection(moments, signal),
    )
