"""The smoother: a Wiener filter along time for each of `k` combinations of cells.

A combination, or variate, with spectrum `S(ω)` and noise of spectrum `N(ω)` loses the share
`N(ω) / S(ω)` of each frequency. `white` finds those spectra for white noise, and `coloured` for
noise with a memory.
"""

from functools import partial

import numpy as np

from xdenoise._math.types import Array, Track
from xdenoise._models.denoise.checks.reach import lags_findings
from xdenoise._models.denoise.smoother import coloured, white
from xdenoise._models.denoise.stats import persistence
from xdenoise._models.denoise.stats.dimension import working_dimension
from xdenoise._models.denoise.stats.rank import limit_working_dimension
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
from xdenoise._runtime.batches import Calls

TRAITS = Traits(
    eigenvalue_label="squared canonical correlation",
    lost_signal_remedy="Try a longer record, smaller regions, or a shorter noise_memory",
    eigenvalues_are_shares=True,
    filters_in_time=True,
    has_posterior=True,
    takes_tile=True,
)
MOST_FILTERED_SCORES = 256
"""Enough for every direction of most networks. The cost of the passes grows with it."""
_MOST_KEPT_VALUES = 2**22
"""With a memory the fit holds the scores. Beyond the working ones, it holds up to 32 MB of them."""
_SHORT_STEPS_PER_SCORE = 8
"""With more steps than this, the working scores are most of the scores, and no cycle hides."""


def recipe(lags: int, noise_memory: int = 0) -> Recipe:
    """Bind the settings."""
    return Recipe(
        partial(_plan, lags, noise_memory),
        partial(_estimate, lags, noise_memory),
        MOST_FILTERED_SCORES,
        TRAITS,
        lags,
        noise_memory,
    )


def _plan(lags: int, memory: int, spectrum: EigenSpectrum) -> Plan:
    k = min(len(spectrum.variances), MOST_FILTERED_SCORES)
    m = min(working_dimension(spectrum), k)
    if memory:
        k = min(k, max(_MOST_KEPT_VALUES // spectrum.n_steps, m))
        far = persistence.far_lags(memory, lags)
        return Plan(k, m, 2 * lags, 2 * lags, True, memory, far, damp_far=True, n_crossed=m)
    short = spectrum.n_steps <= _SHORT_STEPS_PER_SCORE * k
    last = white.span(spectrum, k) + 2 * lags
    return Plan(k, m, last, 2 * lags, keep_scores=short, n_crossed=None if short else m)


def _estimate(lags: int, memory: int, moments: Moments, track: Track) -> Calls[Estimate]:
    if memory:
        smoother = yield from coloured.fit(moments, lags, memory)
    else:
        moments = limit_working_dimension(white.with_crossed_only(moments), lags)
        smoother = yield from white.fit(moments, lags)
    return Estimate(
        smoother.modes,
        _noise_modes(moments, smoother.checks.noise_covariance),
        smoother.variates.squared_correlations,
        np.empty(0),
        smoother.checks,
        smoother.taps,
        suggested_memory=smoother.suggested_memory,
        findings=lags_findings(moments, lags),
        variates=smoother.working,
    )


def _noise_modes(moments: Moments, covariance: Array) -> Modes:
    """Return the noise's leading patterns, and their series as well as a single step tells them."""
    m = moments.n_working
    size = np.sqrt(moments.variances[:m])[:, None]
    basis, _ = noise_basis(size * covariance[:m, :m] * size.T, np.empty((m, 0)))
    return to_modes(covariance[:m, :m] @ (size * basis) / size, basis, moments.variances)
