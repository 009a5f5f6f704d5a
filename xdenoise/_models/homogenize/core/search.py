"""Improve one station's list of faults: add the best one, move the dates, drop the weakest."""

from collections.abc import Iterator

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.homogenize.core.faults import Fault
from xdenoise._models.homogenize.core.regression import (
    Costs,
    Regression,
    evidence_for,
    prior_variances,
)

SHORTEST = 4
"""The fewest values in a level. Anything shorter is a spike."""
_KNOTS = 13
"""A drift starts and stops at two of so many points, evenly spread over the station's values."""


def best_addition(fit: Regression, costs: Costs) -> tuple[float, list[Fault]]:
    """Return the most evidence, beyond its cost, that one more fault or one short level brings."""
    steps = np.flatnonzero(fit.noise.weights)
    free = _free(fit, steps)
    proposals = [*_jumps(fit, steps, free), *_short_level(fit, steps, free), *_drift(fit, steps)]
    gains = [(_evidence(fit, faults) - costs.of(faults), faults) for faults in proposals]
    return max(gains, default=(-np.inf, []))


def revised(fit: Regression, costs: Costs) -> Regression:
    """Move the dates, and then make the best small change for as long as one pays."""
    if (moved := _moved(fit)) != fit.faults:
        fit = fit.with_faults(moved)
    while fit.faults:
        gain, faults = max(_changes(fit, costs), default=(0.0, []))
        if gain <= 1e-6:
            break
        fit = fit.with_faults(faults)
    return fit


def _evidence(fit: Regression, faults: list[Fault]) -> float:
    return evidence_for(*fit.scores(fit.design.columns(faults)), prior_variances(faults, fit.noise))


def _edges(fit: Regression, steps: Index) -> Index:
    """Return where among the `steps` each level starts, and where the last one ends."""
    starts = [fault.start for fault in fit.faults if fault.is_jump]
    return np.array([0, *np.searchsorted(steps, starts), len(steps)])


def _free(fit: Regression, steps: Index) -> Index:
    """Return the places among the `steps` at which a jump would leave no level too short."""
    free = np.ones(len(steps), bool)
    for edge in _edges(fit, steps):
        free[max(edge - SHORTEST + 1, 0) : edge + SHORTEST] = False
    return np.flatnonzero(free)


def _jumps(fit: Regression, steps: Index, free: Index) -> Iterator[list[Fault]]:
    """Propose the best plain jump, and the best that differs by season."""
    if not len(free):
        return
    weights, before = fit.noise.weights, steps[free] - 1
    pull, total = weights * fit.residual, np.cumsum(weights)
    explained = fit.root @ np.cumsum(fit.weighted, axis=1)
    information = (total - np.einsum("pt,pt->t", explained, explained))[before]
    size, *season = prior_variances([Fault(0, 0, seasonal=True)], fit.noise)
    evidence = _evidences(np.cumsum(pull)[before], information, size)
    best = int(before[evidence.argmax()] + 1)
    yield [Fault(best, best)]

    if len(fit.design.seasons):
        # A harmonic is nearly orthogonal to all else, so only the level that is cut counts.
        edges = _edges(fit, steps)
        level = np.searchsorted(edges, free)
        at_edges = np.append(0, total[steps])[edges]
        left, right = total[before] - at_edges[level - 1], at_edges[level] - total[before]
        scores = np.cumsum(fit.design.seasons * pull, axis=1)[:, before]
        halved = left * right / (left + right) / 2
        evidence += _evidences(scores, halved, np.array(season)[:, None]).sum(axis=0)
        best = int(before[evidence.argmax()] + 1)
        yield [Fault(best, best, seasonal=True)]


def _evidences(score: Array, information: Array, prior: Array | float) -> Array:
    """Return the evidence for each of many single columns."""
    information = np.maximum(information, 0)
    return score**2 / (information + 1 / prior) - np.log1p(information * prior)


def _short_level(fit: Regression, steps: Index, free: Index) -> Iterator[list[Fault]]:
    """Propose a jump and a return, neither of which would stand out alone."""
    weights = fit.noise.weights[steps]
    pull = np.cumsum(np.append(0, weights * fit.residual[steps]))[free]
    total = np.cumsum(np.append(0, weights))[free]
    found, length = [], SHORTEST
    while length < len(free) // 4:
        information = total[length:] - total[:-length] + fit.noise.std**-2
        squares = (pull[length:] - pull[:-length]) ** 2 / information
        first = squares.argmax()
        found.append((squares[first], *steps[free[[first, first + length]]].tolist()))
        length *= 2
    if found:
        yield [Fault(step, step) for step in max(found)[1:]]


def _drift(fit: Regression, steps: Index) -> Iterator[list[Fault]]:
    """Propose the best drift. Each is the difference of two hinges, so all are scored at once."""
    if fit.design.own_trends:
        return
    knots = steps[np.linspace(0, len(steps) - 1, _KNOTS).astype(int)]
    times = fit.design.times
    score, information = fit.scores(np.maximum(times[knots, None] - times, 0))
    start, stop = np.triu_indices(_KNOTS, 2)
    length = times[knots[stop]] - times[knots[start]]
    own = np.diag(information)
    informations = (own[start] + own[stop] - 2 * information[start, stop]) / length**2
    prior = prior_variances([Fault(0, 1)], fit.noise)
    best = _evidences((score[stop] - score[start]) / length, informations, prior).argmax()
    yield [Fault(int(knots[start[best]]), int(knots[stop[best]]))]


def _moved(fit: Regression) -> list[Fault]:
    """Put each jump at the median of its date's posterior, given the sizes."""
    steps = np.flatnonzero(fit.noise.weights)
    edges, faults, number = _edges(fit, steps), [], 0
    for fault, span in zip(fit.faults, fit.spans, strict=True):
        number += fault.is_jump
        if fault.is_jump and not fault.logged:
            first, last = edges[number - 1] + SHORTEST, edges[number + 1] - SHORTEST
            if first < last:
                edges[number] = first + _median_date(fit, fault, span, steps[first:last])
            step = int(steps[edges[number]])
            fault = fault._replace(start=step, stop=step)
        faults.append(fault)
    return faults


def _median_date(fit: Regression, fault: Fault, span: slice, steps: Index) -> int:
    """Return how many of the `steps` come before the jump."""
    size, *season = fit.mean[span]
    sizes = size + np.array(season) @ fit.design.seasons[: len(season), steps]
    without = fit.residual[steps] + sizes * (steps < fault.start)
    gains = fit.noise.weights[steps] * sizes * (without - sizes / 2)
    log_posterior = np.cumsum(np.append(0, gains))
    cumulative = np.cumsum(np.exp(log_posterior - log_posterior.max()))
    return int(np.searchsorted(cumulative, cumulative[-1] / 2))


def _changes(fit: Regression, costs: Costs) -> Iterator[tuple[float, list[Fault]]]:
    """Yield the gain of dropping each fault, and of giving or denying it seasons."""
    for fault, span in zip(fit.faults, fit.spans, strict=True):
        others = [other for other in fit.faults if other is not fault]
        if not fault.logged:
            yield costs.of([fault]) - fit.evidence_of(span), others
        toggled = fault._replace(seasonal=not fault.seasonal)
        if fault.seasonal:
            lost = fit.evidence_of(slice(span.start + 1, span.stop))
            yield costs.season - lost, [*others, toggled]
        elif fault.is_jump and len(fit.design.seasons):
            scores = fit.scores(fit.design.columns([toggled])[1:])
            won = evidence_for(*scores, prior_variances([toggled], fit.noise)[1:])
            yield won - costs.season, [*others, toggled]
