"""Find and size the faults of a panel: rounds of noise, search and joint fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index, Track
from xdenoise._models.homogenize.core import amounts, shared
from xdenoise._models.homogenize.core.faults import SEASONAL_COLUMNS, Design, Fault
from xdenoise._models.homogenize.core.network import Network
from xdenoise._models.homogenize.core.regression import Costs, Regression

_ROUNDS = 3
_JUMP, _DRIFT, _SEASON = 9.0, 6.0, 1.0
"""The evidence needed where stations have one fault each. Set on 8 of COST-HOME's 15 networks."""
_FIRST_RATE = 0.3
"""Faults a station, before any are known. Later rounds take the rate that was found."""
_LEAST_RATE = 0.03
_RIDGE = 1e-3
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

    network.measure_noise()
    network.fit_sizes()
    rate = _FIRST_RATE
    for _ in track(range(_ROUNDS), "rounds"):
        network.measure_noise()
        costs = Costs(_JUMP - 2 * np.log(rate), _DRIFT - 2 * np.log(min(rate, 1)), _SEASON)
        network.add_faults(costs)
        network.revise_faults(costs)
        if is_amount:
            for station in network.neighbours:
                error = network.error(station)
                network.replace(station, _anomalies(values[station], design, True, error))
        network.fit_sizes()
        found = sum(not one.logged for faults in network.faults.values() for one in faults)
        rate = found / len(network.faults) + _LEAST_RATE
    real = shared.find(network)
    return {
        station: _comparison(network, station, {one for one in faults if (station, one) in real})
        for station, faults in network.faults.items()
    }


def _anomalies(values: Array, design: Design, is_amount: bool, error: Array | None = None) -> Array:
    """Return one station without its usual level and cycles, and with 0 in its gaps.

    An amount's logarithm is made linear at the present estimate of its `error`.
    """
    anomalies, present = np.zeros(len(values)), ~np.isnan(values)
    if not present.any():
        return anomalies
    raw, usual, months = values[present], design.usual[:, present], design.months[present]
    working = amounts.logarithm(raw, months) if is_amount else raw
    centre = np.median(working)
    gram = usual @ usual.T + _RIDGE * np.eye(len(usual))
    cycles = np.linalg.solve(gram, usual @ amounts.tamed(working - centre)) @ usual
    if error is not None:
        working = amounts.logarithm(raw, months, error[present])
    anomalies[present] = working - centre - cycles
    return anomalies


def _comparison(network: Network, station: int, real: set[Fault]) -> Comparison:
    fit = network.regression(station)
    sizes = np.append(fit.mean[: fit.own.start], network.sizes[station])
    estimates = [
        Estimate(
            fault,
            size=-float(sizes[span.start]),
            standard_error=float(np.sqrt(fit.covariance[span.start, span.start])),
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
    share = fault.size * fit.residual[around].sum() / (fault.size**2 + 24 * fit.noise.std**2)
    return float(np.clip(share, -1, 1))


def period_of(n_steps: int) -> Index:
    """Return the period that each step is in."""
    return np.arange(n_steps) * min(_PERIODS, n_steps) // n_steps
