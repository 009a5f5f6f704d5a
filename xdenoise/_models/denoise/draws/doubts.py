"""The kinds of record on which the intervals are known to be too narrow at times."""

from collections.abc import Iterator

import numpy as np

from xdenoise._math.types import Mask
from xdenoise._models.denoise.draws.directions import Directions
from xdenoise._models.denoise.draws.patterns import PatternPosterior
from xdenoise._models.denoise.draws.series import SeriesPosterior

_FORGETFUL = 0.35
"""A lag-1 autocorrelation that explains an eighth of the variance, as of yearly weather."""
_CLEAR, _SEVERAL = 3, 3
"""Standard errors of that autocorrelation, and series with it: beyond chance among hundreds."""
_UNRELIABLE = 0.75
"""A mode whose pattern is a quarter noise is within a few times of being missed."""
_CELLS_PER_STEP = 4
"""With more, a component must have nine times the variance of a cell's noise to stand out."""


def findings(
    found: Directions, series: SeriesPosterior, patterns: PatternPosterior
) -> Iterator[str]:
    """Warn where what the data leave open is larger than the error that the draws have."""
    if found.fitted.noise_memory:
        return
    error, forgetful = _error(found, series, patterns), _forgetful(found, series)
    is_faint = forgetful.copy()
    is_faint[: len(found.filters)] |= patterns.reliable[2:][: len(found.filters)] < _UNRELIABLE
    faint_signal = series.split.any_lost > 0.5 or is_faint.sum() >= _SEVERAL
    either = (series.shared + forgetful * series.signal) @ found.loudness
    if faint_signal and either > error:
        yield (
            "has variation that cells share, and that is forgotten within a step or two. The data "
            "cannot tell whether that is signal or noise. The draws take any memory for signal and "
            "the rest for noise, and are too narrow if that is wrong. If the noise has a memory, "
            "as a climate's own variability does, fit with noise_memory."
        )
    elif faint_signal and np.count_nonzero(found.floor) > _CELLS_PER_STEP * len(found.series):
        yield (
            "has far more cells than steps, and signal that barely stands out from the noise. Some "
            "of it stays hidden, so the draws may be too narrow for means over regions. Fit with "
            "tile, or with a smaller one."
        )
    if series.common_noise**2 @ found.loudness[: len(found.filters)] > error:
        yield (
            "has noise with the same pattern as some of its signal. The data tell only roughly how "
            "loud that is, so the draws may be too narrow. Read the intervals as a least width."
        )


def _error(found: Directions, series: SeriesPosterior, patterns: PatternPosterior) -> float:
    """Return the variance of a draw at a step, over all cells, in units of the floor."""
    of_series = series.variance.mean(axis=1) * patterns.reliable[2:] ** 2 @ found.loudness
    alone = patterns.alone * (patterns.remainder @ found.scale**2)
    of_patterns = patterns.along @ found.loudness + alone
    return float(of_series + of_patterns[0] + series.signal @ of_patterns[2:])


def _forgetful(found: Directions, series: SeriesPosterior) -> Mask:
    """Mark the series with a slight but clear memory, unless other modes drive them."""
    evidence, bands = series.evidence, series.evidence.bands
    lag_one = bands.average(evidence.power * np.cos(bands.frequencies))
    clear = lag_one > _CLEAR * np.sqrt(evidence.clustering / len(found.series))
    clear[: len(found.filters)] &= ~evidence.driven
    return np.asarray(clear & (lag_one < _FORGETFUL))
