"""How much of each series is noise.

The data only bound it: the noise is at most the lowest level of the series' spectrum, but a signal
with a short memory has such a level too. So there are two parts. A floor, equal in every
direction, is always noise. What lies above the floor is noise as far as the spectrum is flat.
"""

import numpy as np

from xdenoise._estimators.spectra import Spectra
from xdenoise._estimators.types import Array, Spectrum

_HALF_NOISE = 0.7
"""A spectrum whose median exceeds its lowest level by this share has half of that level as noise.

Noise under a smooth signal gives 0, and red noise with nothing added gives up to 1.
"""


def lowest_level(spectra: Spectra, ceiling: Array) -> Array:
    """Return the mean of each spectrum's lowest quarter, since its very minimum is biased low."""
    ordered = np.sort(spectra.power, axis=1)
    return np.minimum(ordered[:, : ordered.shape[1] // 4].mean(axis=1), np.maximum(ceiling, 0))


def isotropic_floor(spectrum: Spectrum, variates: Array, lowest: Array) -> Array:
    """Return the covariance, in scores, of the noise that is equally loud in every direction.

    Its size is the lower quartile of the directions' white variances: shared noise and rough signal
    raise some of them, and a quiet or duplicated sensor lowers others.
    """
    n_scores = len(variates)
    unit = 1 / spectrum.variances[:n_scores]
    found = spectrum.variances[n_scores:]
    n_unfound = max(min(spectrum.n_cells, spectrum.n_steps - 1) - len(spectrum.variances), 0)
    left = 0.0 if spectrum.complete else max(spectrum.total - spectrum.variances.sum(), 0.0)
    unfound = np.full(n_unfound, left / max(n_unfound, 1))
    levels = np.concatenate([lowest / (unit @ variates**2), found, unfound])
    return np.diag(np.quantile(levels, 0.25) * unit)


def noise_variances(spectra: Spectra, lowest: Array, floor: Array) -> Array:
    """Return each series' noise variance, between its `floor` and its `lowest` level."""
    floor = np.minimum(floor, lowest)
    excess = np.maximum(lowest - spectra.padding - floor, 0)
    rise = np.maximum(np.median(spectra.power, axis=1) - lowest, 0)
    flat = (_HALF_NOISE * excess) ** 2
    return floor + excess * flat / np.maximum(flat + rise**2, np.finfo(float).tiny)


def noise_axes(floor: Array, noise: Array) -> Array:
    """Return the rotation of some series that makes their noises uncorrelated.

    `floor` is the floor's covariance among them, and `noise` their whole noise variances.
    """
    own = np.maximum(np.diag(floor), np.finfo(float).tiny)
    scale = np.sqrt(np.minimum(noise, own) / own)
    covariance = floor * np.outer(scale, scale)
    np.fill_diagonal(covariance, noise)
    return np.linalg.eigh(covariance)[1]
