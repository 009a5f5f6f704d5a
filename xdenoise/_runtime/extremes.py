"""What the lowest and highest values reveal: fill values, infinities, and the precision needed."""

from dataclasses import dataclass

import numpy as np

from xdenoise._runtime.layout import Block

_FILL_VALUES = (-99999, -32768, -32767, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99)
"""The usual markers of a missing value in station and model files, of either sign."""
_HUGE = 1e19
"""Below CMIP's fill value of 1e20 and NetCDF's of 1e37, and above any ordinary measurement."""
NEARLY_ZERO = 2e-5
"""Of the highest value. Packing in 16 bits can move a zero by half a step, which is 0.8e-5."""


@dataclass(frozen=True)
class Extremes:
    """The lowest and highest value, and the same without anything that looks like a fill value."""

    low: float = np.inf
    high: float = -np.inf
    ordinary_low: float = np.inf
    ordinary_high: float = -np.inf
    n_zeros: int = 0
    """How many values are zero, counted only in blocks with no value below that."""
    spike_energy: float = 0.0
    noise_energy: float = 0.0
    """Rough sums of squares, from `pulses.pulse_energies`."""

    def merge(self, other: "Extremes") -> "Extremes":
        """Return the extremes of both."""
        return Extremes(
            min(self.low, other.low),
            max(self.high, other.high),
            min(self.ordinary_low, other.ordinary_low),
            max(self.ordinary_high, other.ordinary_high),
            self.n_zeros + other.n_zeros,
            self.spike_energy + other.spike_energy,
            self.noise_energy + other.noise_energy,
        )

    @property
    def fill_value(self) -> float | None:
        """A usual fill value that lies further from the other values than they spread."""
        spread = self.ordinary_high - self.ordinary_low
        if spread >= 0 and self.ordinary_low - self.low > spread:
            return self.low
        if spread >= 0 and self.high - self.ordinary_high > spread:
            return self.high
        return None


def _looks_like_fill(value: float) -> bool:
    rounded = round(value, 2)
    return abs(value) >= _HUGE or rounded == 65535 or -abs(rounded) in _FILL_VALUES


def extremes_of(block: Block, low: float, high: float) -> Extremes:
    """Return the extremes of a block, given its lowest and highest value: NaN if it has none."""
    if np.isnan(low):
        return Extremes()
    n_zeros = int(np.count_nonzero(block == low)) if abs(low) <= NEARLY_ZERO * high else 0
    suspects = [value for value in (low, high) if _looks_like_fill(value)]
    if not suspects:
        return Extremes(low, high, low, high, n_zeros)
    others = block[~(np.isin(block, suspects) | np.isnan(block))].astype(float)
    return Extremes(low, high, others.min(initial=np.inf), others.max(initial=-np.inf), n_zeros)


def fits_single_precision(size: float) -> bool:
    """Whether sums of squares of values up to `size` neither overflow nor vanish in float32."""
    return not (size > 1e12 or 0 < size < 1e-10)


def infinite_values(name: str) -> ValueError:
    """Return the error for an array that holds infinities."""
    return ValueError(
        f"{name} holds infinite values. Mask them first, with da.where(np.isfinite(da))."
    )
