"""Tell a station's own faults from real events, which its neighbours feel too.

A regional shift or an earthquake is fitted like any fault, so that it biases no other. But the
neighbours then change at the same time more often than chance allows, and it is left in the data.
"""

from collections import defaultdict

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.homogenize.core.faults import Fault
from xdenoise._models.homogenize.core.network import Network
from xdenoise._models.homogenize.core.regression import Regression

Key = tuple[int, Fault]
"""A station and one of its faults."""
_CHANCE = 0.002
"""How rare it must be that so many neighbours feel a fault."""
_WITNESS = 0.01
"""The largest p-value that counts. Stations that are rebuilt in the same year come close to it."""
_DATING = 8.0
"""A jump's date errs by up to so many steps, over its squared size in standard deviations."""
_DRIFTING = 0.1
"""The chance that a neighbour drifts the same way. A drift has no sharp date to coincide by."""


def find(network: Network) -> set[Key]:
    """Return the faults that are shared. One from the log never is."""
    from scipy.special import betainc

    clear = []
    for (station, fault), witnesses in _witnesses(network).items():
        # The chance that the m-th smallest of k p-values is so small (Berk and Jones), for m > 1.
        ranks, asked = np.arange(2, len(witnesses) + 1), len(network.neighbours[station].index)
        if (betainc(ranks, asked - ranks + 1, sorted(witnesses)[1:]) < _CHANCE).any():
            clear.append((station, fault))
    # At the edge of an event, a station has few witnesses of its own.
    return {
        (other, one)
        for station, fault in clear
        for other in (station, *network.neighbours[station].index.tolist())
        for one in network.faults.get(other, ())
        if not one.logged
        and (_drift_alike(fault, one) or fault.is_near(one, network.design.shortest))
    }


def _witnesses(network: Network) -> dict[Key, list[float]]:
    """Return, for each fault, the p-values of the neighbours that seem to feel it."""
    asked: dict[int, list[Key]] = defaultdict(list)
    for station, near in network.neighbours.items():
        for other in set(near.index.tolist()) & set(network.neighbours):
            asked[other] += [(station, one) for one in network.faults[station] if not one.logged]
    witnesses = defaultdict(list)
    for other, keys in asked.items():
        fit = network.regression(other)
        for key, unfitted in zip(keys, _unfitted(fit, [one for _, one in keys]), strict=True):
            if (chance := min(unfitted, _coincidence(fit, key[1]))) < 1:
                witnesses[key].append(chance)
    return witnesses


def _unfitted(fit: Regression, faults: list[Fault]) -> Array:
    """Return the p-values of a neighbour's residual changing with each fault; 1 if it does not."""
    from scipy.special import erfc

    scores, information = fit.scores(fit.design.columns([Fault(*one[:2]) for one in faults]))
    squares = scores**2 / np.maximum(np.diag(information), fit.noise.std**-2)
    # The root allows for tails heavier than the Gaussian's.
    chances = np.sqrt(erfc(np.sqrt(squares / 2)))
    return np.where(chances <= _WITNESS, chances, 1)


def _coincidence(fit: Regression, fault: Fault) -> float:
    """Return the p-value of a neighbour's own fault that could be the same; 1 if it has none."""
    own = [one for one in fit.faults if not one.logged]
    if not fault.is_jump:
        return _DRIFTING if any(_drift_alike(fault, one) for one in own) else 1.0
    chances = [1.0]
    for one in own:
        distance = abs(one.start - fault.start)
        chance = len(own) * (2 * distance + 1) / len(fit.departure)
        if one.is_jump and one.size * fault.size > 0 and (chance <= _WITNESS or not distance):
            sharpness = min(one.size**2, fault.size**2) * fit.noise.weights[fit.noise.steps].mean()
            chances += [chance] * bool(distance * sharpness <= _DATING)
    return min(chances)


def _drift_alike(first: Fault, second: Fault) -> bool:
    """Return whether both are drifts, that overlap and go the same way."""
    overlap = min(first.stop, second.stop) - max(first.start, second.start)
    return overlap > 0 and first.size * second.size > 0
