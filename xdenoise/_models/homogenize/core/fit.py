"""Find and size the faults of a panel: rounds of noise, search and joint fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index, Track
from xdenoise._models.homogenize.core import amounts, shared
from xdenoise._models.homogenize.core.faults import SEASONAL_COLUMNS, Design, Fault
from xdenoise._models.homogenize.core.network import Network
from xdenoise._models.homogenize.core.regression import Costs, Regression

_ROUNDS = 4
_JUMP, _DRIFT, _SEASON = 5.5, 14.0, 1.0
"""The evidence needed where stations have one fault each. Set on COST-HOME."""
_FIRST_RATE, _LEAST_RATE = 0.4, 0.03
"""Faults a station: before any are known, and beyond those that were found."""
_RCOND = 1e-4
"""For a station whose few values do not determine its cycles."""
_PERIODS = 200
"""The departures are kept for the picture, as means over so many periods."""


@dataclass(frozen=True)
class Estimate:
    """A station's own fault. Sizes are the later state less the earlier."""

    fault: Fault
    size: float
    standard_error: float
    seasons: Array
    """The coefficients of the annual harmonics in the size."""
    delay: float
    """If a step is a mean over time, the share of one by which a jump seems to come later."""


@dataclass(frozen=True)
class Comparison:
    """What comparing a station with its neighbours showed."""

    estimates: list[Estimate]
    n_neighbours: int
    n_shared: int
    departures: Array
    """Over the periods, and 0 on average in the latest state."""


def compare(
    values: Array, design: Design, log: Mapping[int, Sequence[int]], is_amount: bool, track: Track
) -> dict[int, Comparison]:
    """Return the outcome for each station that has neighbours. `values` are stations by steps.

    `log` has the steps at which a station is known to have changed.
    """
    anomalies = np.stack([_anomalies(row, design, is_amount) for row in values])
    network = Network(anomalies, ~np.isnan(values), design)
    if not network.neighbours:
        return {}
    for station, near in network.neighbours.items():
        first, last = np.flatnonzero(near.usable)[[0, -1]]
        steps = [step for step in log.get(station, ()) if first < step <= last]
        faults = [Fault(step, step, logged=True) for step in steps]
        network.set(station, faults, np.zeros(len(design.usual) + len(faults)))

    network.measure_noise(memory_share=1)
    network.fit_sizes()
    rate = _FIRST_RATE
    for _ in track(range(_ROUNDS), "rounds"):
        network.measure_noise(_memory_share(rate))
        network.revise_faults(_costs(rate))
        network.add_faults(_costs(rate))
        if is_amount:
            for station in network.neighbours:
                error = network.error(station)
                network.replace(station, _anomalies(values[station], design, True, error))
        network.fit_sizes()
        earlier, rate = rate, _rate(network)
        if rate == earlier:
            break
    network.revise_faults(_costs(rate))
    # To the sizes, a fault that was not found is noise like any other.
    network.measure_noise(memory_share=1)
    if (rate := _rate(network)) < _FIRST_RATE:  # the faults that went may have vouched for others
        network.revise_faults(_costs(rate))
    network.fit_sizes()
    real = shared.find(network)
    return {
        station: _comparison(network, station, {one for one in faults if (station, one) in real})
        for station, faults in network.faults.items()
    }


def _rate(network: Network) -> float:
    """Return the faults a station. One is left out, lest a false find vouch for itself."""
    found = sum(not one.logged for faults in network.faults.values() for one in faults)
    return max(found - 1, 0) / len(network.faults) + _LEAST_RATE


def _costs(rate: float) -> Costs:
    """Return the prior odds, from the faults a station that the network has shown.

    Odds in proportion to the rate would give a factor of 2. It is 3 because where many faults are
    found, more still are too small to be. A drift stays dear: with cheap ones, the stations follow
    each other into a false trend of the whole network.
    """
    # Where the network looks healthy, a find is more likely a heavy tail of the noise.
    doubt = 3 * max(np.log(_FIRST_RATE / rate), 0)
    return Costs(_JUMP - 3 * np.log(rate) + doubt, _DRIFT + doubt, _SEASON + doubt)


def _memory_share(rate: float) -> float:
    """Return how much of the departures' memory is the climate's. Unfound faults give the rest."""
    return 1 / (1 + min(rate, 2) / 2)


def _anomalies(values: Array, design: Design, is_amount: bool, error: Array | None = None) -> Array:
    """Return one station without its usual level and cycles, and with 0 in its gaps.

    An amount's logarithm is made linear at the present estimate of its `error`.
    """
    anomalies, present = np.zeros(len(values)), ~np.isnan(values)
    if present.sum() < 2:
        return anomalies
    raw, usual, months = values[present], design.usual[:, present], design.months[present]
    working = amounts.logarithm(raw, months) if is_amount else raw
    # The cycles are fitted to the changes, in which a large jump is one wild value.
    changes = amounts.tamed(np.diff(working))
    cycles = np.linalg.lstsq(np.diff(usual).T, changes, rcond=_RCOND)[0] @ usual
    cycles += np.median(working - cycles)
    if error is not None:
        working = amounts.logarithm(raw, months, error[present])
    anomalies[present] = working - cycles
    return anomalies


def _comparison(network: Network, station: int, real: set[Fault]) -> Comparison:
    fit = network.regression(station)
    sizes = np.append(fit.mean[: fit.own.start], network.sizes[station])
    estimates = [
        Estimate(
            fault,
            size=-float(sizes[span.start]),
            standard_error=float(np.sqrt(fit.covariance[span.start, span.start] / fault.distinct)),
            seasons=-np.pad(sizes[span][1:], (0, SEASONAL_COLUMNS + 1 - fault.n_columns)),
            delay=_delay(fit, fault),
        )
        for fault, span in zip(fit.faults, fit.spans, strict=True)
        if fault not in real
    ]
    usual = network.design.usual
    departure = fit.departure - network.sizes[station][: len(usual)] @ usual
    weights, periods = fit.noise.weights, period_of(len(departure))
    totals = np.bincount(periods, weights)
    means = np.bincount(periods, weights * departure) / np.where(totals > 0, totals, np.nan)
    return Comparison(estimates, len(network.neighbours[station].index), len(real), means)


def _delay(fit: Regression, fault: Fault) -> float:
    """Return how far the means beside a jump lie towards the other level, shrunk by their noise."""
    around = slice(fault.start - 1, fault.start + 1)
    if not fault.is_jump or not fit.noise.weights[around].all():
        return 0.0
    share = (
        fault.size
        * (fit.residual[around] / fit.scale[around]).sum()
        / (fault.size**2 + 24 * fit.noise.std**2)
    )
    return float(np.clip(share, -1, 1))


def period_of(n_steps: int) -> Index:
    """Return the period that each step is in."""
    return np.arange(n_steps) * min(_PERIODS, n_steps) // n_steps
