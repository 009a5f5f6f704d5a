"""Remove noise that has no memory in time from station networks and grids."""

from xdenoise._errors import DenoiseWarning
from xdenoise._simulate import simulate

__all__ = ["DenoiseWarning", "simulate"]
