"""How many principal components stand out, and how many an estimator works in."""

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._models.denoise.types import EigenSpectrum

STEPS_PER_SCORE = 12
"""Two lags on both sides make four regressors of each working score; each then has three steps."""
_STEPS_PER_FAINT_SCORE = 100
"""A score that does not stand out may hold a quiet signal. One for so many steps adds about 1% of
the signal's unpredictable part to the error."""
MOST_WORKING_SCORES = 64
"""Bounds the cost of the lagged moments, which grows as the square of their number."""
_BROAD_FLOOR = 256
"""With fewer steps or cells, the working scores reach down to quiet cells, and cost little."""
_SPARE_SCORES = 8
"""For modes that have memory but are too quiet to rise from an even floor."""
_CLEARANCE = 3
"""So many widths above the floor, a component leaks little; so many scales, it is not chance."""


def count_above_noise(spectrum: EigenSpectrum) -> int:
    """Count the singular values above the threshold of Gavish and Donoho (2014)."""
    variances = spectrum.variances
    short, long = sorted((spectrum.n_steps, spectrum.n_cells))
    aspect = short / long
    if spectrum.complete:
        singular = np.zeros(max(short, len(variances)))
        singular[: len(variances)] = np.sqrt(variances)
        # Their cubic fit to the threshold over the median, for an unknown noise level.
        omega = 0.56 * aspect**3 - 0.95 * aspect**2 + 1.82 * aspect + 1.43
        median = (singular[(len(singular) - 1) // 2] + singular[len(singular) // 2]) / 2
        return int(np.count_nonzero(singular > omega * median))

    # The median is out of reach, so use their threshold for a known noise level.
    factor = 2 * (aspect + 1) + 8 * aspect / (aspect + 1 + np.sqrt(aspect**2 + 14 * aspect + 1))
    return _count_above(spectrum, factor)


def _count_above(spectrum: EigenSpectrum, factor: float) -> int:
    """Count the variances above `factor` times the mean of all those that are not counted."""
    short, long = sorted((spectrum.n_steps, spectrum.n_cells))
    count = 0
    while count < short:
        left = max(spectrum.total - spectrum.variances[:count].sum(), 0.0)
        level = left * long / ((short - count) * (long - count))
        found = int(np.sum(spectrum.variances > factor * level))
        if found <= count:
            break
        count = found
    return count


def most_scores(spectrum: EigenSpectrum) -> int:
    """Return how far it pays to look below the components that stand out.

    A few more suffice if those stand well clear of a broad floor of even noise, whose eigenvectors
    point anywhere. A component near the floor leaks into the next ones, so then they are needed.
    """
    short, long = sorted((spectrum.n_steps, spectrum.n_cells))
    if short <= _BROAD_FLOOR:
        return MOST_WORKING_SCORES
    # The floor ends at the edge of Marchenko and Pastur, give or take Tracy and Widom's scale.
    width = np.sqrt(short / long)
    scale = np.cbrt(short**-0.5 + long**-0.5) / (short**0.5 + long**0.5)
    clear = _count_above(spectrum, (1 + _CLEARANCE * width) ** 2)
    if _count_above(spectrum, (1 + width) ** 2 * (1 + _CLEARANCE * scale)) > clear:
        return MOST_WORKING_SCORES
    return min(clear + _SPARE_SCORES, MOST_WORKING_SCORES)


def working_dimension(spectrum: EigenSpectrum) -> int:
    """Return `m`: enough scores to hold the signal and the shared noise, too few to overfit."""
    n_steps, numerical_rank = spectrum.n_steps, len(spectrum.variances)
    # Data that vary in few directions have no floor of noise, so each is worth twice the risk.
    deficient = spectrum.complete and numerical_rank < min(
        n_steps - spectrum.n_terms, spectrum.n_cells
    )
    if deficient and numerical_rank <= min(2 * n_steps / STEPS_PER_SCORE, MOST_WORKING_SCORES):
        return numerical_rank
    faint = min(n_steps // _STEPS_PER_FAINT_SCORE, most_scores(spectrum))
    wanted = max(count_above_noise(spectrum), faint)
    return max(1, min(numerical_rank, wanted, n_steps // STEPS_PER_SCORE))


def require_directions(spectrum: EigenSpectrum, name: str, wanted: int | None) -> None:
    """Raise if the data vary in fewer than `wanted` directions."""
    found = len(spectrum.variances)
    if wanted is not None and wanted > found:
        raise TooLittleDataError(
            f"{name}={wanted} is impossible: the data vary in only {found} independent "
            f"directions. Pass {name}={found} or less."
        )
