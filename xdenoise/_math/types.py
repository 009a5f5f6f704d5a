"""Names for the arrays that every layer passes around."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]
PerPanel = Any
"""One number, or in a batch an array with one for each panel."""
Track = Callable[[range, str], Iterable[int]]
"""Wraps a long loop, with a description, so that the caller can show progress."""

NEGLIGIBLE = 1e-12
"""An eigenvalue below this share of the largest is rounding error, in float64."""
