"""The panels of `Result.plot`, one at a time.

Each function draws on the matplotlib axes `ax`, or on those of a new figure, and returns them.
Diagnostics may be fresh or reopened from a file. A panel shows one fit, so choose a variable with
``diagnostics["pm10"]`` and a label with ``diagnostics.sel(member=3)`` first.
"""

from xdenoise._models.denoise.labelled.pictures.autocorrelations import noise_memory
from xdenoise._models.denoise.labelled.pictures.panels import (
    before_after,
    factor,
    pattern,
    spectrum,
)

__all__ = ["before_after", "factor", "noise_memory", "pattern", "spectrum"]
