"""The canonical estimator: regress every cell on the combinations that their neighbours predict."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import isqrt

import numpy as np

from xdenoise._errors import check_integer, check_share
from xdenoise._math.types import Array, Track
from xdenoise._models.denoise.checks.projection import check_projection
from xdenoise._models.denoise.checks.reach import lags_findings
from xdenoise._models.denoise.checks.short_memory import suggest_memory
from xdenoise._models.denoise.stats import persistence
from xdenoise._models.denoise.stats.correlations import both_sides, past_offsets
from xdenoise._models.denoise.stats.dimension import (
    count_above_noise,
    most_scores,
    require_directions,
    working_dimension,
)
from xdenoise._models.denoise.stats.rank import (
    canonical_variates,
    limit_working_dimension,
    significance_level,
)
from xdenoise._models.denoise.stats.refinement import refine
from xdenoise._models.denoise.stats.subspaces import noise_basis, to_modes
from xdenoise._models.denoise.types import (
    EigenSpectrum,
    Estimate,
    Modes,
    Moments,
    Plan,
    Recipe,
    Traits,
)
from xdenoise._runtime.batches import Calls, together

TRAITS = Traits(
    eigenvalue_label="squared canonical correlation",
    lost_signal_remedy="Try smooth(), a higher rank, or more lags",
    eigenvalues_are_shares=True,
    takes_tile=True,
    uncorrelated_noise=True,
    has_posterior=True,
)
_FEWEST_STEPS_PER_SCORE = 3
"""The scores and one lag of them use up two, which leaves one to test with."""
_STEPS_PER_REFINED_SCORE = 8
"""Fewer than a working score needs, since the weights of further scores are shrunk."""
_MOST_PRODUCTS = 2**30
"""Steps times scores squared, for a `noise_memory`: each of its 15 lags then takes about 30 ms."""


@dataclass(frozen=True, kw_only=True)
class Canonical:
    """Settings of the canonical estimator, the default of `optimal`.

    With `z_t` the leading principal scores at unit variance and `u_t` their neighbours in time,
    the dynamic variates are the leading eigenvectors of ``Cov(z, u) Cov(u)⁻¹ Cov(u, z)``. The
    signal is the regression of every cell on them. This estimates the same projection as
    `WoutersDiks`, but ranks directions by how predictable they are, not by how loud, and draws no
    random numbers.

    Parameters
    ----------
    alpha
        The level of the tests that choose the rank, for a record of 1000 steps: about the chance
        that a mode of pure noise is kept. Raise it to keep weaker modes. For `T` steps the level
        is ``1 − (1 − alpha) ** (1000 / max(T, 200))``, so false modes get rarer as records grow.
    n_components
        How many principal components to work in. No mode is found outside them, so raise it if a
        quiet signal hides under many louder patterns of noise. It is held to at most a third of
        the steps, and at least `rank`. By default, the modes are found among the components that
        stand out from the rest, and refined with as many of the first 64 as clearly help.

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rank=4, rng=0).observed
    >>> settings = xdenoise.Canonical(alpha=0.001, n_components=12)
    >>> int(da.denoise.optimal(estimator=settings).diagnostics.signal_rank)
    4
    """

    __module__ = "xdenoise"

    alpha: float = 0.01
    n_components: int | None = None

    def __post_init__(self) -> None:
        check_share("alpha", self.alpha)
        if self.n_components is not None:
            check_integer("n_components", self.n_components, 1)


def recipe(rank: int | None, lags: int, settings: Canonical, noise_memory: int = 0) -> Recipe:
    """Bind the settings."""
    return Recipe(
        partial(_plan, rank, lags, settings, noise_memory),
        partial(_estimate, rank, lags, settings),
        n_scores=max(rank or 0, settings.n_components or 0),
        traits=TRAITS,
        lags=lags,
        noise_memory=noise_memory,
    )


def _plan(
    rank: int | None, lags: int, settings: Canonical, noise_memory: int, spectrum: EigenSpectrum
) -> Plan:
    require_directions(spectrum, "rank", rank)
    available = min(len(spectrum.variances), spectrum.n_steps // _FEWEST_STEPS_PER_SCORE)
    n_working = max(min(settings.n_components or working_dimension(spectrum), available), rank or 1)
    return Plan(
        n_scores=_n_refined(spectrum, n_working, settings, noise_memory),
        n_working=n_working,
        max_lag=2 * lags,
        max_damped_lag=2 * lags,
        noise_memory=noise_memory,
        far_lags=persistence.far_lags(noise_memory, lags),
        damp_far=True,
    )


def _n_refined(
    spectrum: EigenSpectrum, n_working: int, settings: Canonical, noise_memory: int = 0
) -> int:
    """Return how many scores the variates may draw on."""
    if settings.n_components is not None:
        return n_working
    useful = most_scores(spectrum)
    if noise_memory:
        # A climate's own variability fills a spectrum that falls with no floor. On monthly fields,
        # going as far again below the threshold halves the error.
        further = min(2 * count_above_noise(spectrum), isqrt(_MOST_PRODUCTS // spectrum.n_steps))
        useful = max(useful, further)
    affordable = min(spectrum.n_steps // _STEPS_PER_REFINED_SCORE, useful)
    return max(n_working, min(affordable, len(spectrum.variances)))


def _estimate(
    rank: int | None, lags: int, settings: Canonical, moments: Moments, track: Track
) -> Calls[Estimate]:
    chosen = rank is None
    if moments.far is not None:
        limit = significance_level(settings.alpha, moments.spectrum.n_steps)
        eigenvalues, variates, p_values = persistence.persistent_variates(
            moments, lags, limit, rank
        )
        variates = persistence.refine_persistent(moments, variates, lags)
    else:
        if chosen and settings.n_components is None:
            moments = limit_working_dimension(moments, lags)
        eigenvalues, variates, p_values = yield from _dynamic_variates(
            moments, rank, lags, settings
        )
    m, rank = moments.n_working, variates.shape[1]
    signal, span = yield from together(_regress, variates, moments.variances, m=m)
    noise, _ = noise_basis(np.diag(moments.variances[:m]), span)
    return Estimate(
        signal,
        to_modes(noise, noise, moments.variances),
        eigenvalues,
        p_values,
        (yield from check_projection(moments, signal)),
        suggested_memory=(yield from suggest_memory(moments, rank)) if chosen else 0,
        findings=tuple(_cut_short(moments, lags, settings)),
    )


def _regress(variates: Array, variances: Array, m: int) -> tuple[Modes, Array]:
    """Return the modes of the regression on the variates, and their span among `m` scores."""
    size = np.sqrt(variances[:, : variates.shape[1], None])
    basis, strength, rotation = np.linalg.svd(size * variates, full_matrices=False)
    filters = variates @ rotation.mT * strength[:, None] / size
    return to_modes(filters, basis, variances), np.linalg.qr(basis[:, :m])[0]


def _cut_short(moments: Moments, lags: int, settings: Canonical) -> Iterator[str]:
    """Name the settings that the record was too short to honour."""
    yield from lags_findings(moments, lags)
    asked, m = settings.n_components or 0, moments.n_working
    if m < min(asked, len(moments.spectrum.variances)):
        yield (
            f"is too short for n_components={asked}, so the fit worked in {m}. Pass "
            f"n_components={m}, or give it a longer record."
        )


def _dynamic_variates(
    moments: Moments, rank: int | None, lags: int, settings: Canonical
) -> Calls[tuple[Array, Array, Array]]:
    """Return the squared correlations, the variates and the p-values by rank, in white noise."""
    m, n_steps = moments.n_working, moments.spectrum.n_steps
    offsets = both_sides(lags, m, n_steps)
    if len(offsets) < 2 * lags:
        offsets = past_offsets(lags, m, n_steps)  # one side reaches twice as far on a short record
    alpha = settings.alpha if rank is None else None
    eigenvalues, variates, found, p_values = yield from canonical_variates(
        moments, offsets, lags, alpha
    )

    # Damping has found where the memory is. The undamped moments say what else to keep out.
    n_scores = min(_n_refined(moments.spectrum, m, settings), len(moments.variances))
    variates = variates[:, : found if rank is None else rank]
    return eigenvalues, (yield from refine(moments, variates, n_scores, lags)), p_values
