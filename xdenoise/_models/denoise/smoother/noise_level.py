"""How much of each series is noise.

The data only bound it: the noise is at most the lowest level of the series' spectrum, but a signal
with a short memory has such a level too. So there are two parts. A floor, equal in every
direction, is noise if the quietest directions are flat there. What lies above the floor is noise as
far as the series' own spectrum is flat.
"""

from functools import cache

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.smoother.spectra import PowerSpectra
from xdenoise._models.denoise.types import EigenSpectrum

_HALF_NOISE = 0.5
"""If a spectrum's median exceeds its lowest level by this share of the excess, the odds are even.

It is midway between noise under a smooth signal, at 0, and a random walk without noise, at 1.
"""
_MISFIT = 0.1
"""How far from geometric the fall of a real signal's autocorrelation is expected to be."""
_NEAR_FLOOR = 1.2
"""Lowest levels within this factor of the floor differ from it by little more than their error."""
_ENOUGH_NOISE = 2 / 3
"""Signal makes a true floor look less flat, so one that looks this much like noise is all noise."""
_N_CANDIDATES = 32
"""Quantiles of the prior: enough to place the noise within 3% of its range."""
_N_MEANS = 513
"""Priors in a table. Working each one out would take a tenth of the time of a small fit."""
_TINY = 1e-100
"""Stands in for a zero divisor, and can still be raised to the powers used here."""


def isotropic_floor(spectrum: EigenSpectrum, variates: Array, lowest: Array) -> Array:
    """Return the covariance, in scores, of the noise that is equally loud in every direction.

    Its size is the lower quartile of the directions' white variances: shared noise and rough signal
    raise some of them, and a quiet or duplicated sensor lowers others.
    """
    n_scores = len(variates)
    unit = 1 / spectrum.variances[:n_scores]
    found = spectrum.variances[n_scores:]
    n_unfound = max(
        min(spectrum.n_cells, spectrum.n_steps - spectrum.n_terms) - len(spectrum.variances), 0
    )
    left = 0.0 if spectrum.complete else max(spectrum.total - spectrum.variances.sum(), 0.0)
    unfound = np.full(n_unfound, left / max(n_unfound, 1))
    levels = np.concatenate([lowest / (unit @ variates**2), found, unfound])
    return np.diag(np.quantile(levels, 0.25) * unit)


def floor_share(spectra: PowerSpectra, lowest: Array, floor: Array, loudness: Array) -> float:
    """Return how much of the floor is noise, judged by the series that reach down to it.

    On nearly clean data, even the quietest directions may hold only signal with a short memory.
    """
    quiet = lowest <= _NEAR_FLOOR * floor
    own = noise_variances(spectra, lowest, np.zeros_like(floor), loudness)[quiet]
    white = np.maximum(lowest - spectra.padding, _TINY)[quiet]
    return min(np.mean(own / white) / _ENOUGH_NOISE, 1.0) if quiet.any() else 1.0


def noise_variances(spectra: PowerSpectra, lowest: Array, floor: Array, loudness: Array) -> Array:
    """Return each series' noise variance: its posterior mean between `floor` and `lowest`.

    The prior is a U-shaped beta law, since the excess over the floor is mostly all noise or all
    signal. The flatter the spectrum, the more it leans to noise. On nearly clean data, a little
    signal that is taken for noise does more harm than all the noise. So the mean is weighted to
    give the least relative error in the total noise, of which each series adds `loudness` times
    its own.
    """
    floor = np.minimum(floor, lowest)
    excess = np.maximum(lowest - spectra.padding - floor, 0)
    rise = np.maximum(spectra.median - lowest, 0)
    flat = (_HALF_NOISE * excess) ** 2
    share = np.clip(flat / np.maximum(flat + rise**2, _TINY), 1e-6, 1 - 1e-6)
    candidates = floor[:, None] + excess[:, None] * _prior_quantiles(share)
    least = loudness @ candidates[:, 0] + NEGLIGIBLE * loudness.sum()
    total = 1 + loudness[:, None] * (candidates - candidates[:, :1]) / least
    return np.average(candidates, axis=1, weights=_likelihood(spectra, candidates) / total**2)


def _prior_quantiles(means: Array) -> Array:
    """Return a row of even quantiles for the U-shaped beta law of each mean."""
    table = _tabulated_quantiles()
    below, beyond = np.divmod(means * (len(table) - 1), 1)
    rows = below.astype(np.intp)
    return table[rows] + beyond[:, None] * (table[rows + 1] - table[rows])


@cache
def _tabulated_quantiles() -> Array:
    from scipy.special import betaincinv

    means = np.linspace(1e-6, 1 - 1e-6, _N_MEANS)[:, None]
    return np.asarray(
        betaincinv(means, 1 - means, (np.arange(_N_CANDIDATES) + 0.5) / _N_CANDIDATES)
    )


def _likelihood(spectra: PowerSpectra, candidates: Array) -> Array:
    """Weigh noise variances by how smoothly the rest continues the autocorrelation to lag 0.

    From lag to lag, a persistent signal's autocorrelation falls by steps that are about geometric,
    whatever slow cycle lies under it. Noise adds to the first step alone, as a variogram's nugget.
    """
    if spectra.autocorrelation.shape[1] < 4:
        return np.ones_like(candidates)
    first, second, third = -np.diff(spectra.autocorrelation[:, :4]).T[:, :, None]
    own = first - candidates
    step_variance = 3 * first**2 / spectra.n_steps
    variance = step_variance * (own**2 + 4 * second**2 + third**2 + step_variance)
    variance += (_MISFIT * second**2) ** 2 + _TINY
    # Student's law with 4 degrees of freedom, so that a signal of another shape cannot dictate.
    fit = 1 / (1 + (own * third - second**2) ** 2 / variance / 4)
    return np.where(second > 0, fit * fit * np.sqrt(fit), 1)


def noise_axes(floor: Array, noise: Array) -> Array:
    """Return the rotation of some series that makes their noises uncorrelated.

    `floor` is the floor's covariance among them, and `noise` their whole noise variances.
    """
    own = np.maximum(np.diag(floor), _TINY)
    scale = np.sqrt(np.minimum(noise, own) / own)
    covariance = floor * np.outer(scale, scale)
    np.fill_diagonal(covariance, noise)
    return np.linalg.eigh(covariance)[1]
