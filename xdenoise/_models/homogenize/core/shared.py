"""Tell a station's own faults from real events, which its neighbours feel too.

A regional shift or an earthquake is fitted like any fault, so that it biases no other. But the
neighbours then change at the same time more often than chance allows, and it is left in the data.
"""

from collections import defaultdict

import numpy as np

from xdenoise._models.homogenize.core.faults import Fault
from xdenoise._models.homogenize.core.network import Network

Key = tuple[int, Fault]
"""A station and one of its faults."""
Witness = tuple[float, Key | None]
"""A neighbour's p-value for feeling a fault, and the fault of its own that coincides."""
_CHANCE = 0.002
"""How rare a coincidence must be. About 1 own fault in 200 is then left in."""
_DRIFTING = 0.1
"""The chance that a neighbour drifts too. A drift has no sharp date to coincide by."""


def find(network: Network) -> set[Key]:
    """Return the faults that are shared. One from the log never is."""
    from scipy.special import betainc

    shared = set()
    for key, witnesses in _witnesses(network).items():
        witnesses.sort(key=lambda witness: witness[0])
        # The chance that the m-th smallest of k p-values is so small (Berk and Jones), for m > 1.
        ranks = np.arange(2, len(witnesses) + 1)
        chances = betainc(ranks, len(witnesses) - ranks + 1, [p for p, _ in witnesses[1:]])
        if len(chances) and chances.min() < _CHANCE:
            strongest = witnesses[: ranks[chances.argmin()]]
            shared |= {key, *(other for _, other in strongest if other)}
    return shared


def _witnesses(network: Network) -> dict[Key, list[Witness]]:
    """Return what each neighbour says of each fault: by a fault of its own, or by its residual."""
    from scipy.special import erfc

    asked: dict[int, list[Key]] = defaultdict(list)
    for station, near in network.neighbours.items():
        for other in set(near.index.tolist()) & set(network.neighbours):
            asked[other] += [(station, one) for one in network.faults[station] if not one.logged]
    witnesses: dict[Key, list[Witness]] = defaultdict(list)
    for other, keys in asked.items():
        if not keys:
            continue
        fit = network.regression(other)
        n_steps = int(np.count_nonzero(fit.noise.weights))
        columns = network.design.columns([Fault(one.start, one.stop) for _, one in keys])
        scores, information = fit.scores(columns)
        squares = scores**2 / np.maximum(np.diag(information), fit.noise.std**-2)
        for key, unfitted in zip(keys, erfc(np.sqrt(squares / 2)), strict=True):
            chance, own = _coincidence(key[1], fit.faults, n_steps)
            witnesses[key].append((chance, (other, own)) if chance < unfitted else (unfitted, None))
    return witnesses


def _coincidence(fault: Fault, others: list[Fault], n_steps: int) -> tuple[float, Fault]:
    """Return the chance that one of a neighbour's faults is so close to this one, and that one."""
    alike = [one for one in others if one.is_jump == fault.is_jump and not one.logged]
    if not alike:
        return 1.0, fault
    nearest = min(alike, key=lambda one: abs(one.start - fault.start))
    if not fault.is_jump:
        return _DRIFTING, nearest
    return len(alike) * (2 * abs(nearest.start - fault.start) + 1) / n_steps, nearest
