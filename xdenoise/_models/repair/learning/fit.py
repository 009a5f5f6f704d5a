"""Fit a predictor to a sample: choose its mean and its rank, test it, and fit it to every value."""

from dataclasses import replace

import numpy as np

from xdenoise._math.types import Array, Index, Track
from xdenoise._models.repair.learning import calibration, periods
from xdenoise._models.repair.learning.estimate import (
    Estimate,
    estimate,
    given_network,
    leading_scores,
    n_lags,
)
from xdenoise._models.repair.learning.examination import Examination, Tested
from xdenoise._models.repair.learning.sample import Sample
from xdenoise._models.repair.learning.search import first_guess, search
from xdenoise._models.repair.learning.suspects import suspects
from xdenoise._models.repair.prediction.mean import Basis, Mean
from xdenoise._models.repair.prediction.types import Predictor
from xdenoise._models.repair.process import series, spikes
from xdenoise._models.repair.process.types import Process

_FLATTERED = 0.2
"""A wide grid's neighbours are tested on fitted values, so this share of their gain is doubted."""
_SIGNALS = 8
"""Trends and cycles are looked for in this many principal components."""


def choose_basis(sample: Sample, calendar: tuple[float, ...]) -> Basis:
    """Return the functions of time that the cells' means are made of."""
    values = sample.of(sample.groups()[0]).standard()
    unknown = np.isnan(values) | suspects(values)
    present = series.steps_with_data(~unknown)
    filled = first_guess(values, unknown)[:, present]
    filled -= filled.mean(axis=1, keepdims=True)
    network = filled.mean(axis=0)
    filled -= network
    scores = leading_scores(filled, present[present], _SIGNALS)
    sizes = np.linalg.norm(filled @ scores.T, axis=0) / len(network)
    signals = np.vstack([np.sqrt(len(filled)) * network, sizes[:, None] * scores])
    return periods.choose(signals, sample.steps.times[present], calendar)


def functions_of(basis: Basis, times: Array) -> Array:
    """Return a constant, and then the basis."""
    return np.vstack([np.ones(len(times)), basis(times)])


def fit(sample: Sample, basis: Basis, threshold: float, track: Track) -> Tested:
    """Fit the sample, without its episodes and its spikes beyond `threshold`."""
    groups, functions = sample.groups(), functions_of(basis, sample.steps.times)
    order = n_lags(len(sample.places), len(sample.least_spike))
    first = sample.of(groups[0])
    values = first.standard()
    gaps, suspect, chosen = np.isnan(values), suspects(values), first.hidden()
    hidden = chosen & ~gaps
    unknown = gaps | hidden | suspect
    best = search(
        values, unknown, hidden & ~suspect, functions, order, threshold, first.least_spike, track
    )

    # Test a model of the same generation as the one that is kept, but without the hidden values.
    fitted = estimate(best.drawn, ~(unknown | best.spikes), functions, best.rank, order)
    trained = _predictor(first, basis, fitted, calibration.doubt(~gaps))
    test = Examination(first, trained, hidden | suspect, threshold)
    # An event must be learnt whole, or the model would take the part left out for a spike.
    seen = test.sound | (spikes.events(values) & (hidden | suspect))
    tested = test.calibrated(hidden, None if groups[1:] else first.positions)
    del test

    fitted = estimate(np.where(seen, values, best.drawn), seen, functions, best.rank, order)
    process = fitted.process
    parts = [(fitted.terms, process.patterns, process.residual_std, process.cell_partials)]
    doubts = [trained.doubt]
    for at in track(range(1, len(groups)), "fitting the other cells") if groups[1:] else ():
        values = sample.of(groups[at]).standard()
        parts.append(given_network(values, ~np.isnan(values), fitted.network, order))
        doubts.append(calibration.doubt(~np.isnan(values)))
    terms, patterns, std, partials = (_joined(field, groups) for field in zip(*parts, strict=True))
    whole = Estimate(terms, Process(patterns, std, partials, process.mode_partials), fitted.network)
    predictor = _predictor(sample, basis, whole, _joined(tuple(doubts), groups))
    predictor = replace(predictor, calibration=tested.predictor.calibration)

    report, near = tested.report, tested.predictor.neighbours
    if sample.positions is not None and groups[1:]:  # a group's cells are no neighbours
        ranked = np.concatenate(groups)
        spell = sample.spell().of(ranked)
        hidden = spell.hidden() & ~np.isnan(spell.standard())
        test = Examination(spell, _of_cells(predictor, ranked), hidden, threshold)
        with_them = test.calibrated(hidden, spell.positions)
        if near := with_them.predictor.neighbours:
            kept = (1 - _FLATTERED) * near.shares
            near = replace(near, shares=np.append(kept[:-1], kept[-1] + _FLATTERED))
            shares = with_them.predictor.calibration.draw_shares
            predictor = replace(
                predictor, calibration=replace(predictor.calibration, draw_shares=shares)
            )
            report = report.times(with_them.report.error / test.calibrated(hidden).report.error)
    if near and sample.positions is not None:
        predictor = replace(predictor, neighbours=replace(near, positions=sample.positions))
    return Tested(predictor, report, tested.misses[chosen])


def _of_cells(predictor: Predictor, cells: Index) -> Predictor:
    process, mean = predictor.process, predictor.mean
    own = process.patterns[:, cells], process.residual_std[cells], process.cell_partials[:, cells]
    return Predictor(
        predictor.units.of(cells),
        Mean(mean.basis, mean.terms[:, cells]),
        Process(*own, process.mode_partials),
        predictor.least_spike[cells],
        predictor.doubt[cells],
        predictor.unaided_variance[cells],
    )


def _predictor(sample: Sample, basis: Basis, fitted: Estimate, doubt: Array) -> Predictor:
    level, terms = fitted.terms[0], fitted.terms[1:]
    units = replace(sample.units, centre=sample.units.centre + level * sample.units.scale)
    count = np.sum(~np.isnan(sample.steps.values), axis=1)
    unaided = calibration.unaided_variance(fitted.process, count)
    return Predictor(units, Mean(basis, terms), fitted.process, sample.least_spike, doubt, unaided)


def _joined(parts: tuple[Array, ...], groups: list[Index]) -> Array:
    """Put the groups' cells back in order. A group with fewer lags gets zeros."""
    joined = np.zeros((*max(part.shape[:-1] for part in parts), sum(map(len, groups))))
    for part, group in zip(parts, groups, strict=True):
        joined[tuple(map(slice, part.shape[:-1]))][..., group] = part
    return joined
