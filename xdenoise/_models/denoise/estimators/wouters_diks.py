"""The estimator of Wouters and Diks, and the orthogonal projection of Lam and Yao."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from xdenoise._errors import check_integer, check_share
from xdenoise._math.types import Array, Track
from xdenoise._models.denoise.checks.projection import check_projection
from xdenoise._models.denoise.checks.short_memory import suggest_memory
from xdenoise._models.denoise.stats import bootstrap, persistence
from xdenoise._models.denoise.stats.dimension import require_directions, working_dimension
from xdenoise._models.denoise.stats.subspaces import (
    NEGLIGIBLE,
    NOISE_THRESHOLD,
    eigh_descending,
    k_matrix,
    noise_basis,
    to_modes,
)
from xdenoise._models.denoise.types import EigenSpectrum, Estimate, Moments, Plan, Recipe, Traits
from xdenoise._runtime.batches import Calls

TRAITS = Traits(
    eigenvalue_label="eigenvalue of K",
    lost_signal_remedy="Try smooth(), a higher rank, or more lags",
    takes_tile=True,
    uncorrelated_noise=True,
    has_posterior=True,
)
ORTHOGONAL_TRAITS = Traits(
    eigenvalue_label="eigenvalue of K",
    lost_signal_remedy="Try optimal(), a higher rank, or smooth()",
)


@dataclass(frozen=True, kw_only=True)
class WoutersDiks:
    """Settings of the estimator as Wouters and Diks published it.

    The dynamic space `V` holds the leading eigenvectors of ``K = Σ c_k Σ(k) Σ(k)'``. With `W⊥` and
    `Σχ` the leading eigenpairs of the covariance outside it, the projection is
    ``P = VV'(I − Σ(0) W⊥ Σχ⁻¹ W⊥')``.

    Parameters
    ----------
    noise_threshold
        The share of the variance outside the dynamic space that `W⊥` must hold.
    noise_rank
        The number of columns of `W⊥`, in place of `noise_threshold`.
    lag_weights
        `c_k`, one for each lag; all 1 by default.
    select
        How the rank is chosen if none is given: by the paper's ``"bootstrap"`` tests, or by the
        largest ``"ratio"`` of successive eigenvalues of `K`. Either gives at least 1.
    n_boot, alpha, rng
        The bootstrap's number of draws, level and seed.

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rng=0).observed
    >>> settings = xdenoise.WoutersDiks(noise_rank=8)
    >>> int(da.denoise.optimal(rank=4, estimator=settings).diagnostics.noise_rank)
    8
    """

    __module__ = "xdenoise"

    noise_threshold: float = NOISE_THRESHOLD
    noise_rank: int | None = None
    lag_weights: Sequence[float] | None = None
    select: Literal["bootstrap", "ratio"] = "bootstrap"
    n_boot: int = 300
    alpha: float = 0.05
    rng: int = 0

    def __post_init__(self) -> None:
        check_share("noise_threshold", self.noise_threshold, one=True)
        check_share("alpha", self.alpha)
        check_integer("n_boot", self.n_boot, 1)
        check_integer("rng", self.rng, 0)
        if self.noise_rank is not None:
            check_integer("noise_rank", self.noise_rank, 0)
        if self.select not in ("bootstrap", "ratio"):
            raise ValueError(f"select must be 'bootstrap' or 'ratio', got {self.select!r}.")
        if self.lag_weights is not None:
            weights = np.asarray(self.lag_weights, dtype=float)
            usable = np.isfinite(weights).all() and (weights >= 0).all() and weights.any()
            if weights.ndim != 1 or not usable:
                raise ValueError(
                    "lag_weights must be a sequence of finite numbers, none negative and at least "
                    f"one positive, got {self.lag_weights!r}."
                )
            object.__setattr__(self, "lag_weights", tuple(weights.tolist()))


def recipe(
    rank: int | None,
    lags: int,
    settings: WoutersDiks,
    noise_memory: int = 0,
    *,
    oblique: bool = True,
) -> Recipe:
    """Bind the settings. Without `oblique`, the projection is `VV'`."""
    if settings.lag_weights is not None and len(settings.lag_weights) != lags:
        raise ValueError(
            f"lag_weights has {len(settings.lag_weights)} entries but lags={lags}. "
            "Give one weight for each lag."
        )
    return Recipe(
        partial(_plan, rank, lags, settings, noise_memory),
        partial(_estimate, rank, lags, settings, oblique),
        n_scores=None,
        traits=TRAITS if oblique else ORTHOGONAL_TRAITS,
        lags=lags,
        noise_memory=noise_memory,
    )


def _plan(
    rank: int | None, lags: int, settings: WoutersDiks, noise_memory: int, spectrum: EigenSpectrum
) -> Plan:
    require_directions(spectrum, "rank", rank)
    tests = rank is None and settings.select == "bootstrap" and not noise_memory
    return Plan(
        n_scores=len(spectrum.variances),
        n_working=working_dimension(spectrum),
        max_lag=2 * lags,
        max_damped_lag=2 * lags,
        keep_scores=tests and spectrum.n_steps <= bootstrap.LONGEST_RESAMPLED,
        noise_memory=noise_memory,
        far_lags=persistence.far_lags(noise_memory, lags),
    )


def _estimate(
    rank: int | None,
    lags: int,
    settings: WoutersDiks,
    oblique: bool,
    moments: Moments,
    track: Track,
) -> Calls[Estimate]:
    spectrum, variances = moments.spectrum, moments.variances
    chosen, size = rank is None, np.outer(np.sqrt(variances), np.sqrt(variances))
    by_lag, pairs, distances = bootstrap.lags_of_k(moments, lags)
    # The paper divides each lag by its number of products, not by T.
    per_pair = spectrum.n_steps / np.maximum(pairs, 1)
    lag_weights = np.array(settings.lag_weights or [1.0] * lags) * per_pair**2
    covariance, lagged = by_lag[0] * size, np.array([by_lag[lag] for lag in distances]) * size
    # `K` is in the data's units to the fourth power, which can leave the range of a float.
    eigenvalues, vectors = eigh_descending(k_matrix(lagged / variances[0], lag_weights))

    p_values: Array = np.empty(0)
    if rank is None and settings.select == "ratio":
        rank = _largest_drop(eigenvalues, min(spectrum.n_cells, spectrum.n_steps - 1))
    elif rank is None:
        rank, p_values = bootstrap.choose_rank(
            moments, lag_weights, settings.n_boot, settings.alpha, settings.rng, track
        )

    with np.errstate(over="ignore"):
        eigenvalues = eigenvalues * variances[0] * variances[0]
    basis = vectors[:, :rank]
    beyond = 0.0 if spectrum.complete else spectrum.total - variances.sum()
    noise, noise_variances = noise_basis(
        covariance, basis, settings.noise_threshold, settings.noise_rank, beyond
    )
    filters = basis
    if oblique:
        filters = basis - (noise / noise_variances) @ (noise.T @ covariance @ basis)
    signal = to_modes(filters, basis, variances)
    return Estimate(
        signal,
        to_modes(noise, noise, variances),
        eigenvalues,
        p_values,
        (yield from check_projection(moments, signal)),
        suggested_memory=(yield from suggest_memory(moments, rank)) if chosen and oblique else 0,
    )


def _largest_drop(eigenvalues: Array, n_possible: int) -> int:
    """Apply Lam and Yao's ratio rule. Like them, search only the first half of the spectrum."""
    searched = eigenvalues[: max(n_possible // 2, 1) + 1]
    searched = searched[searched > NEGLIGIBLE**2 * eigenvalues[0]]
    return int(np.argmin(searched[1:] / searched[:-1])) + 1 if len(searched) > 1 else 1
