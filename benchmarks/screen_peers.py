"""Two tools that data managers use, with thresholds set once for each variable.

Neither is a dependency. To include them: pip install saqc ioos_qc
"""

from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pandas as pd


class Thresholds(NamedTuple):
    """What both tools must be told of a variable."""

    low: float
    high: float
    spike: float
    flat_steps: int = 24


THRESHOLDS = {
    "temp": Thresholds(-1, 25, 1, 96),
    "cond": Thresholds(100, 3000, 30),
    "ph": Thresholds(7, 9.5, 0.15, 48),
    "do": Thresholds(5, 16, 0.5),
    "level": Thresholds(0.05, 10, 0.3),
    "turbidity": Thresholds(0.1, 5000, 50),
    "conductivity": Thresholds(50, 1000, 100),
}
"""Chosen by looking at each record's good values."""
_STEP = pd.Timedelta("15min")


def _times(values):
    return pd.date_range("2019", periods=len(values), freq=_STEP)


def saqc(values, limits):
    """Range, constants and offsets."""
    from saqc import SaQC

    qc = SaQC(pd.DataFrame({"x": values}, _times(values)))
    qc = qc.flagRange("x", min=limits.low, max=limits.high)
    qc = qc.flagConstants(
        "x", thresh=0, window=f"{15 * limits.flat_steps}min", min_periods=limits.flat_steps
    )
    qc = qc.flagOffset("x", thresh=limits.spike, tolerance=limits.spike, window="2h")
    return qc.flags["x"].to_numpy() > 0


def ioos_qc(values, limits):
    """Range, flat line and spike."""
    from ioos_qc import qartod

    seconds = int(limits.flat_steps * _STEP.total_seconds())
    tests = [
        qartod.gross_range_test(values, (limits.low, limits.high)),
        qartod.flat_line_test(values, _times(values).to_numpy(), seconds, seconds, 1e-9),
        qartod.spike_test(values, limits.spike, limits.spike),
    ]
    return np.any([np.ma.filled(test == qartod.QartodFlags.FAIL, False) for test in tests], axis=0)


def installed():
    """Return the tools that are at hand, each as a function of a panel and a variable's name."""

    def by_station(tool):
        return lambda values, name: np.transpose([tool(one, THRESHOLDS[name]) for one in values.T])

    for tool in (saqc, ioos_qc):
        if not find_spec(tool.__name__):
            print(f"{tool.__name__} is skipped. To include it: pip install {tool.__name__}")
    return {tool.__name__: by_station(tool) for tool in (saqc, ioos_qc) if find_spec(tool.__name__)}
