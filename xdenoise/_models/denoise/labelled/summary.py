"""A denoiser's row of the summary."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._labels.messages import span
from xdenoise._labels.saved import SavedFit
from xdenoise._models.denoise.labelled import losses

_HEADINGS = ("rank", "variance removed", "what was removed", "trend kept")
_SCALARS = ("signal_rank", "signal_fraction", "whiteness_p_value", "removed_holds_signal")
_LEVEL = 0.01
"""Below this whiteness p-value, what was removed is said to have memory."""
_NOTHING = 0.0005
"""A smaller share of the variance is printed as 0.0%."""


def row(fit: SavedFit) -> dict[str, str]:
    """Describe one variable; with further dimensions, by the range over its labels."""
    fitted = fit.has_fit.values
    rank, fraction, p_value, holds_signal = (fit[name].values[fitted] for name in _SCALARS)
    if not fitted.any():
        return dict(zip(_HEADINGS, ("no fit", "0.0%", "nothing: too little data", ""), strict=True))
    removed = np.clip(1 - np.nan_to_num(fraction, nan=1), 0, 1)  # NaN: a constant record
    verdict = _verdict(p_value, holds_signal.astype(bool), removed)
    if lost := losses.verdict(fit):
        where = f" in {np.count_nonzero(holds_signal)} of {len(rank)} fits" * (len(rank) > 1)
        verdict = f"holds signal{where} ({lost})"
    cells = (span(rank, ".0f"), span(removed, ".1%"), verdict, losses.trend_kept(fit))
    return dict(zip(_HEADINGS, cells, strict=True))


def _verdict(p_value: NDArray[Any], holds_signal: NDArray[np.bool_], removed: NDArray[Any]) -> str:
    """Word the check. A long record makes the test certain of memory too slight to matter."""
    if np.isnan(p_value).all():
        return "not tested"
    if holds_signal.any():
        verdict, count = "holds signal", holds_signal.sum()
    elif removed.max() < _NOTHING:
        return "next to nothing"
    elif (certain := p_value < _LEVEL).any():
        verdict, count = "has slight memory", certain.sum()
    else:
        verdict, count = "looks like noise", np.sum(p_value >= _LEVEL)
    if len(p_value) == 1:
        test = "p < 0.001" if p_value[0] < 0.001 else f"p = {p_value[0]:.2g}"
        return f"{verdict} ({test})"
    return f"{verdict} in {count} of {len(p_value)} fits"
