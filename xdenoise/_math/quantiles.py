"""Quantiles of rows with gaps, which `nanquantile` would loop over."""

import numpy as np

from xdenoise._math.types import Array


def quantiles(rows: Array, *shares: float) -> Array:
    """Return each row's nearest value to each quantile, skipping NaN, with the shares first."""
    count = np.count_nonzero(~np.isnan(rows), axis=1)
    at = np.rint(np.multiply.outer(np.maximum(count - 1, 0), shares)).astype(int)
    return np.take_along_axis(np.sort(rows, axis=1), at, axis=1).T
