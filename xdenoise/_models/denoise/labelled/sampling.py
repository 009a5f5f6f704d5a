"""Draw signals that could have given a record."""

from typing import Any

import xarray as xr

from xdenoise._labels.inputs.record import Record
from xdenoise._math.draws import Draws


def sample(record: Record, saved: xr.Dataset, draws: Draws) -> Any:
    """Return draws along a new first axis, each laid out as the record's stack is."""
    raise NotImplementedError
