"""How much of each cell's slope is signal.

The slopes are split into those of the working variates, and the rest. Without a trend, each part
would be about as large as that of any other slow wave. What is beyond that has a Gaussian prior,
and the trend is the posterior mean.
"""

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.solvers.reduction import Reduction
from xdenoise._models.denoise.types import Modes

_WAVES = 24
"""So many of the slowest cosines give a slope's error to within a sixth."""
_STEPS_PER_WAVE = 4
"""On a short record, quicker ones would miss the noise's memory."""
_EVIDENCE = 12.0
"""Twice the log-likelihood ratio that a trend needs. Three stationary panels in a hundred have it,
so the gains start from zero there."""
_PRIOR_SIZES = np.geomspace(1e-8, 2, 84)
"""As shares of the size that the steepest part alone would have, a factor of 1.26 apart."""


def supported_slopes(reduction: Reduction, variates: Modes | None) -> Array | None:
    """Return the cells' slopes shrunk by their errors, or None if chance explains them."""
    summary, moments = reduction.summary, reduction.moments
    assert summary.lines is not None
    slopes, metric = summary.lines.slopes, summary.scale**2
    if moments is None or variates is None:
        return slopes if slopes**2 @ metric > 0 else None
    spectrum, variances, patterns = moments.spectrum, moments.variances, reduction.patterns
    own = (patterns @ (slopes * metric) / variances) @ variates.filters
    rest = slopes - own @ variates.basis @ patterns

    waves = _slow_waves(reduction.sketch.scores)
    own_waves = waves @ variates.filters
    rest_waves = waves - own_waves @ variates.basis
    loudness, m = variates.basis**2 @ variances, len(own)
    unscored = max(spectrum.total - variances.sum(), 0) / spectrum.n_steps
    # The working variates were chosen for their size, which left the others short of noise.
    rest_chance = (np.mean(rest_waves**2 @ variances) + unscored) / (1 - m / spectrum.n_steps)
    tail = spectrum.variances[m:] / spectrum.total
    gains = _gains(
        found=np.append(own**2 * loudness, rest**2 @ metric) / spectrum.total,
        chance=np.append(np.mean(own_waves**2, axis=0) * loudness, rest_chance) / spectrum.total,
        directions=np.append(np.ones(m), max(spectrum.n_cells - m, 1)),
        freedom=np.append(np.ones(m), _freedom(tail)),
    )
    if gains is None:
        return None
    return np.asarray(gains[-1] * rest + (gains[:-1] * own) @ variates.basis @ patterns)


def _slow_waves(series: Array) -> Array:
    """Regress the columns on slow cosines of unit variance. The slowest went with the line."""
    present = ~np.isnan(series[:, 0])
    count = min(max(present.sum() // _STEPS_PER_WAVE, 1), _WAVES)
    steps = np.flatnonzero(present)
    angles = np.pi * (steps - steps[0] + 0.5) / (steps[-1] - steps[0] + 1)
    cosines = np.polynomial.chebyshev.chebvander(np.cos(angles), count + 1)[:, 2:]
    return np.asarray(
        (cosines / np.sqrt(len(steps) * np.sum(cosines**2, axis=0))).T @ series[present]
    )


def _freedom(variances: Array) -> float:
    """Return Satterthwaite's degrees of freedom, for the summed squares of uncorrelated series.

    Sample eigenvalues give at most one for each step, which errs on the safe side.
    """
    return float(variances.sum() ** 2 / (variances @ variances)) if len(variances) else 1.0


def _gains(found: Array, chance: Array, directions: Array, freedom: Array) -> Array | None:
    """Return the share to keep of each part, from its squared slope and that expected by chance.

    The trend's pattern is either like those of the variability, as a warming's is, or equally
    likely in all `directions`, as a sensor's drift is. The likelihood picks the prior and its size.
    """
    found, chance = found + NEGLIGIBLE**2, chance + NEGLIGIBLE**2
    priors = np.vstack(
        [np.outer(_PRIOR_SIZES * np.max(found / shape), shape) for shape in (chance, directions)]
    )
    evidence = (found / chance - found / (chance + priors) - np.log1p(priors / chance)) @ freedom
    if evidence.max() < _EVIDENCE:
        return None
    # Only the terms that depend on the prior: beside a steep slope's, they are lost to rounding.
    misfit = (found / (chance + priors) + np.log(chance + priors)) @ freedom
    prior = priors[misfit.argmin()]
    return np.asarray((1 - (_EVIDENCE / evidence.max()) ** 2) * prior / (prior + chance))


def trend_filter(reduction: Reduction) -> Array:
    """Return the weights that best tell how much of the slopes' pattern a step holds.

    That is generalised least squares under the model that fills gaps, by Woodbury's identity.
    """
    model, lines = reduction.gap_model, reduction.summary.lines
    assert lines is not None
    precision = model.precision if reduction.moments else reduction.summary.scale**2
    weighted = model.patterns * precision
    among = np.eye(len(weighted)) + weighted @ model.patterns.T
    weights = lines.slopes * precision - np.linalg.solve(among, weighted @ lines.slopes) @ weighted
    return np.asarray(weights / (weights @ lines.slopes))
