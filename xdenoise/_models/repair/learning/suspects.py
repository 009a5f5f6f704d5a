"""Values that must not teach the model, as far as that shows without one."""

import numpy as np

from xdenoise._math.quantiles import quantiles
from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.process.episodes import lasting_runs
from xdenoise._models.repair.process.series import successive

_VOID = 3.0
"""Values are cut off from the rest by a void this many times as wide as the rest's range."""
_ESTABLISHED = 10
"""The rest must hold this many different values. The first few wet days make no range."""
_PULSE = 4.0
"""In usual changes from one value to the next: about 4 standard deviations of white noise."""
_AROUND = 7
"""The median of this many values passes over a spike of three."""
_APART = 6.0
"""In departures that a cell passes one time in five: about 8 standard deviations."""


def cut_off(values: Array) -> Mask:
    """Return the values beyond a wide void, such as a logger's code, unless they are the most."""
    ordered = np.sort(values, axis=1).astype(float)
    middle = np.sum(~np.isnan(values), axis=1, keepdims=True) // 2
    voids, rows = np.diff(ordered), np.arange(len(values))
    n_distinct = np.cumsum(voids > 0, axis=1)
    upper = np.arange(voids.shape[1]) >= middle
    low, high = (each[:, None] for each in quantiles(values, 0.25, 0.75))

    above = upper & (voids > _VOID * (ordered[:, :-1] - low)) & (n_distinct > _ESTABLISHED)
    below = ~upper & (voids > _VOID * (high - ordered[:, 1:]))
    below &= n_distinct[:, -1:] - n_distinct >= _ESTABLISHED
    highest = np.where(above.any(axis=1), ordered[rows, above.argmax(axis=1)], np.inf)
    lowest = np.where(below.any(axis=1), ordered[rows, -1 - below[:, ::-1].argmax(axis=1)], -np.inf)
    return (values < lowest[:, None]) | (values > highest[:, None])


def suspects(standard: Array) -> Mask:
    """Return the values that stand out of their own series, or out of the network.

    They stay out of the search, since many of them would pass for the cell's noise. Those that the
    chosen model can explain then come back.
    """
    from scipy.ndimage import median_filter

    seen, pulses = ~np.isnan(standard), np.zeros(standard.shape)
    pulses[seen] = standard[seen] - median_filter(standard[seen], _AROUND)
    found = np.abs(pulses) > _PULSE * _usual(successive(standard), 0.5)

    departures = standard - quantiles(standard.T, 0.5)[0]
    departures -= quantiles(departures, 0.5)[0][:, None]
    apart = np.abs(departures) / (_APART * _usual(departures, 0.8))
    return found | (apart > 1) | lasting_runs(apart > 0.5, apart > 1, ~seen)


def _usual(changes: Array, share: float) -> Array:
    """Return a quantile of each row's sizes. Zeros, as between dry days, do not count."""
    return quantiles(np.where(changes == 0, np.nan, np.abs(changes)), share)[0][:, None]
