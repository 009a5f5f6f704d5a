"""Checks of a projection that need no truth."""

import numpy as np

from xdenoise._estimators.types import Checks, Modes, Moments


def check_projection(moments: Moments, signal: Modes) -> Checks:
    """Describe what the projection onto `signal` keeps and removes."""
    kept = signal.filters @ signal.loadings
    removed = np.eye(len(kept)) - kept
    lagged = moments.lagged[1 : len(moments.damped)]
    modes = np.einsum("lid,id->dl", lagged @ signal.filters, signal.filters)
    modes = modes / signal.variances[:, None]
    return Checks(
        kept.T @ kept,
        removed.T @ removed,
        np.full(len(lagged), np.nan),
        np.nan,
        False,
        modes,
        np.full(len(modes), np.nan),
    )
