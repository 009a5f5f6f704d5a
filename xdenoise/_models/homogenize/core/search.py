"""Improve one station's list of faults: add the best one, move the dates, drop the weakest."""

from collections.abc import Callable, Iterator

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.homogenize.core.faults import Fault
from xdenoise._models.homogenize.core.regression import (
    SHORTNESS,
    Costs,
    Regression,
    evidence_for,
    prior_variances,
)

_Proposer = Callable[[Regression], Iterator[list[Fault]]]
_MOST_FAULTS = 30
"""In one station. One that seems to have more is broken in a way that levels do not describe."""
_EXCHANGED = 3
"""The most additions that may take a drift's place."""
_KNOTS = 13
"""A drift starts and stops at two of so many points, evenly spread over the station's values."""


def best_addition(fit: Regression, costs: Costs) -> tuple[float, list[Fault]]:
    """Return the most evidence, beyond its cost, that one more fault or one short level brings."""
    has_room = sum(not fault.logged for fault in fit.faults) < _MOST_FAULTS
    return _best(fit, costs, [_jumps, _short_level, _drift] if has_room else [])


def _best(fit: Regression, costs: Costs, proposers: list[_Proposer]) -> tuple[float, list[Fault]]:
    proposals = [faults for propose in proposers for faults in propose(fit)]
    steps = fit.noise.steps
    paid = costs.of(fit.faults, steps)
    gains = [
        (_evidence(fit, faults) + paid - costs.of(fit.faults + faults, steps), faults)
        for faults in proposals
    ]
    return max(gains, default=(-np.inf, []))


def revised(fit: Regression, costs: Costs) -> Regression:
    """Move the dates, and then make the best small change for as long as one pays."""
    if (moved := _moved(fit)) != fit.faults:
        fit = fit.with_faults(moved)
    for drift in [fault for fault in fit.faults if not fault.is_jump]:
        fit = _exchanged(fit, [drift], costs)
    while fit.faults:
        gain, faults = max(_changes(fit, costs), default=(0.0, []))
        if gain <= 1e-6:
            break
        fit = fit.with_faults(faults)
    return fit


def _exchanged(fit: Regression, old: list[Fault], costs: Costs) -> Regression:
    """Try jumps in the place of a drift, which may have stood in for several, or other ends."""
    without = fit.with_faults([fault for fault in fit.faults if fault not in old])
    trials = [fit, without.with_faults([*without.faults, *_best(without, costs, [_drift])[1]])]
    for _ in range(_EXCHANGED):
        gain, faults = _best(without, costs, [_jumps, _short_level])
        if gain <= 0:
            break
        without = without.with_faults([*without.faults, *faults])
    return max(
        [*trials, without], key=lambda one: one.evidence - costs.of(one.faults, fit.noise.steps)
    )


def _evidence(fit: Regression, faults: list[Fault]) -> float:
    return evidence_for(*fit.scores(fit.design.columns(faults)), prior_variances(faults, fit.noise))


def _edges(fit: Regression) -> Index:
    """Return where among the usable steps each level starts, and where the last one ends."""
    starts = [fault.start for fault in fit.faults if fault.is_jump]
    return np.array([0, *np.searchsorted(fit.noise.steps, starts), len(fit.noise.steps)])


def _free(fit: Regression) -> Index:
    """Return the places among the usable steps at which a jump would leave no level too short."""
    free = np.ones(len(fit.noise.steps), bool)
    for edge in _edges(fit):
        free[max(edge - fit.design.shortest + 1, 0) : edge + fit.design.shortest] = False
    return np.flatnonzero(free)


def _jumps(fit: Regression) -> Iterator[list[Fault]]:
    """Propose the best plain jump, and the best that differs by season."""
    steps, free = fit.noise.steps, _free(fit)
    if not len(free):
        return
    before, pull, total = steps[free] - 1, fit.scale * fit.residual, np.cumsum(fit.noise.weights)
    information = _information_of_jumps(fit, total)[before]
    edges = _edges(fit)
    level, at_edges = np.searchsorted(edges, free), np.append(0, total[steps])[edges]
    left, right = total[before] - at_edges[level - 1], at_edges[level] - total[before]
    cut = np.maximum(left * right / (left + right), np.finfo(float).tiny)
    size, *season = prior_variances([Fault(0, 0, seasonal=True)], fit.noise)
    evidence = _evidences(np.cumsum(pull)[before], information, size) + SHORTNESS * np.log(cut)
    best = int(before[evidence.argmax()] + 1)
    yield [Fault(best, best)]

    if len(fit.design.seasons):
        # A harmonic is nearly orthogonal to all else, so only the level that is cut counts.
        scores = np.cumsum(fit.design.seasons * pull, axis=1)[:, before]
        evidence += _evidences(scores, cut / 2, np.array(season)[:, None]).sum(axis=0)
        best = int(before[evidence.argmax()] + 1)
        yield [Fault(best, best, seasonal=True)]


def _information_of_jumps(fit: Regression, total: Array) -> Array:
    """Return that of a jump after each step. It is smooth, so it is exact only once a level."""
    length = fit.design.shortest
    n_parts = len(total) // length
    whole = slice(n_parts * length)
    columns = fit.whitened[:, whole].reshape(-1, n_parts, length)
    sums = np.einsum("cpt,pt->cp", columns, fit.scale[whole].reshape(n_parts, length))
    explained, at_ends = fit.root @ np.cumsum(sums, axis=1), total[length - 1 :: length]
    return np.interp(total, at_ends, at_ends - (explained**2).sum(axis=0))


def _evidences(score: Array, information: Array, prior: Array | float) -> Array:
    """Return the evidence for each of many single columns."""
    information = np.maximum(information, 0)
    return score**2 / (information + 1 / prior) - np.log1p(information * prior)


def _short_level(fit: Regression) -> Iterator[list[Fault]]:
    """Propose a jump and a return, neither of which would stand out alone."""
    steps, free = fit.noise.steps, _free(fit)
    before = steps[free] - 1
    pull, total = np.cumsum(fit.scale * fit.residual)[before], np.cumsum(fit.noise.weights)[before]
    found, length = [], fit.design.shortest
    while length < len(free) // 4:
        information = total[length:] - total[:-length] + fit.noise.std**-2
        squares = (pull[length:] - pull[:-length]) ** 2 / information
        first = squares.argmax()
        found.append((squares[first], *steps[free[[first, first + length]]].tolist()))
        length *= 2
    if found:
        yield [Fault(step, step) for step in max(found)[1:]]


def _drift(fit: Regression) -> Iterator[list[Fault]]:
    """Propose the best drift. Each is the difference of two hinges, so all are scored at once."""
    if fit.design.own_trends:
        return
    steps = fit.noise.steps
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
    steps = fit.noise.steps
    edges, faults, number = _edges(fit), [], 0
    for fault, span in zip(fit.faults, fit.spans, strict=True):
        number += fault.is_jump
        if fault.is_jump and not fault.logged:
            first, last = (
                edges[number - 1] + fit.design.shortest,
                edges[number + 1] - fit.design.shortest,
            )
            if first < last:
                edges[number] = first + _median_date(fit, fault, span, steps[first:last])
            step = int(steps[edges[number]])
            fault = fault._replace(start=step, stop=step)
        faults.append(fault)
    return faults


def _median_date(fit: Regression, fault: Fault, span: slice, steps: Index) -> int:
    """Return how many of the `steps` come before the jump."""
    size, *season = fit.mean[span]
    sizes = fit.scale[steps] * (size + np.array(season) @ fit.design.seasons[: len(season), steps])
    without = fit.residual[steps] + sizes * (steps < fault.start)
    gains = sizes * (without - sizes / 2)
    log_posterior = np.cumsum(np.append(0, gains))
    cumulative = np.cumsum(np.exp(log_posterior - log_posterior.max()))
    return int(np.searchsorted(cumulative, cumulative[-1] / 2))


def _changes(fit: Regression, costs: Costs) -> Iterator[tuple[float, list[Fault]]]:
    """Yield the gain of dropping each fault, and of giving or denying it seasons."""
    steps = fit.noise.steps
    for fault, span in zip(fit.faults, fit.spans, strict=True):
        others = [other for other in fit.faults if other is not fault]
        if not fault.logged:
            saved = costs.of(fit.faults, steps) - costs.of(others, steps)
            yield saved - fault.distinct * fit.evidence_of(span), others
        toggled = fault._replace(seasonal=not fault.seasonal)
        if fault.seasonal:
            lost = fit.evidence_of(slice(span.start + 1, span.stop))
            yield costs.season - lost, [*others, toggled]
        elif fault.is_jump and len(fit.design.seasons):
            scores = fit.scores(fit.design.columns([toggled])[1:])
            won = evidence_for(*scores, prior_variances([toggled], fit.noise)[1:])
            yield won - costs.season, [*others, toggled]
