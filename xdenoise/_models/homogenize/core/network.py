"""All stations together: who is to blame for a fault, and the joint fit of all the sizes."""

from collections.abc import Mapping, Sequence

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.homogenize.core import neighbours, noise, search
from xdenoise._models.homogenize.core.faults import Design, Fault, spans
from xdenoise._models.homogenize.core.regression import Costs, Regression

FEWEST_STEPS = 24
"""A station needs so many values beside its neighbours', to measure its noise."""
_DAMPING = 0.02
"""A change that all stations make together alters no departure. This keeps it from being made."""
_QUIETEST = 1e-4
"""Of a usual anomaly. A departure below this is rounding, as between copies of a station."""


class Network:
    """The state of the fit. Stations without neighbours are in the arrays, and in no mapping."""

    def __init__(self, anomalies: Array, present: Mask, design: Design) -> None:
        self.design, self.anomalies = design, anomalies
        self.adjusted = anomalies.copy()
        """Without each station's usual differences and its faults."""
        self.neighbours = {
            station: near
            for station, near in neighbours.find(anomalies, present).items()
            if near.usable.sum() >= FEWEST_STEPS
        }
        self.faults: dict[int, list[Fault]] = {station: [] for station in self.neighbours}
        self.sizes: dict[int, Array] = {one: np.zeros(len(design.usual)) for one in self.faults}
        """The coefficients of `columns`."""
        self.noise: dict[int, noise.Noise] = {}

    def columns(self, station: int) -> Array:
        """Return those of a station's usual differences, and then of its faults."""
        return np.vstack([self.design.usual, self.design.columns(self.faults[station])])

    def error(self, station: int) -> Array:
        """Return the sum of a station's faults."""
        sizes = self.sizes[station][len(self.design.usual) :]
        return sizes @ self.design.columns(self.faults[station])

    def departure(self, station: int) -> Array:
        """Return a station, faults and all, less what its adjusted neighbours predict."""
        return self.anomalies[station] - self.neighbours[station].predict(self.adjusted)

    def regression(self, station: int) -> Regression:
        """Fit one station, with the others as they are."""
        departure = self.departure(station)
        return Regression(self.design, self.noise[station], departure, self.faults[station])

    def set(self, station: int, faults: Sequence[Fault], sizes: Array) -> None:
        """Give a station other faults or sizes."""
        firsts = [sizes[span.start] for span in spans(faults, len(self.design.usual))]
        self.faults[station] = [
            fault._replace(size=float(size)) for fault, size in zip(faults, firsts, strict=True)
        ]
        self.sizes[station] = sizes
        self.adjusted[station] = self.anomalies[station] - sizes @ self.columns(station)

    def replace(self, station: int, anomalies: Array) -> None:
        """Give a station other anomalies."""
        self.adjusted[station] += anomalies - self.anomalies[station]
        self.anomalies[station] = anomalies

    def measure_noise(self, memory_share: float) -> None:
        """Learn each station's noise from what the present fit leaves."""
        spectra = {}
        for station, near in self.neighbours.items():
            residual = self.adjusted[station] - near.predict(self.adjusted)
            least = _QUIETEST * float(np.median(np.abs(self.anomalies[station][near.usable])))
            spectra[station] = noise.measure(residual, near.variance, self.design, least)
        slope = float(np.median([spectrum.slope for spectrum in spectra.values()]))
        for station in self.neighbours:
            self.noise[station] = noise.model(
                spectra.pop(station), slope, memory_share, self.design
            )

    def add_faults(self, costs: Costs) -> None:
        """Add faults while one pays, always where it is clearest.

        A fault shows in the neighbours' departures too, but less clearly. So a station waits while
        a neighbour has more to gain, and then looks again.
        """
        gains = np.zeros(len(self.anomalies))
        for station in self.neighbours:
            gains[station] = search.best_addition(self.regression(station), costs)[0]
        while gains[station := int(gains.argmax())] > 0:
            rival = max(gains[self.neighbours[station].index].max(), 0)
            fit = self.regression(station)
            gain, faults = search.best_addition(fit, costs)
            while gain > 0 and gain >= rival:
                fit = fit.with_faults([*fit.faults, *faults])
                self.set(station, fit.faults, fit.mean[fit.own])
                gain, faults = search.best_addition(fit, costs)
            gains[station] = gain

    def revise_faults(self, costs: Costs) -> None:
        """Let every fault move or go. All see the same neighbours, so no order matters."""
        revisions = {}
        for station in (station for station, faults in self.faults.items() if faults):
            self.faults[station] = [
                one._replace(distinct=self._distinct(station, one)) for one in self.faults[station]
            ]
            fit = search.revised(self.regression(station), costs)
            revisions[station] = fit.faults, fit.mean[fit.own]
        for station, revision in revisions.items():
            self.set(station, *revision)

    def _distinct(self, station: int, fault: Fault) -> float:
        """Two close stations that both jump at one date are sure only of the difference."""
        mutual = sum(
            weight * self.neighbours[other].mean_weights.get(station, 0)
            for other, weight in self.neighbours[station].mean_weights.items()
            if any(fault.is_near(one, self.design.shortest) for one in self.faults.get(other, ()))
        )
        return float(np.clip(1 - mutual, _DAMPING, 1))

    def fit_sizes(self) -> None:
        """Solve for the sizes at which every station's regression agrees with its neighbours'.

        A station's sizes are linear in its neighbours', so this is one sparse linear system.
        """
        from scipy.sparse.linalg import LinearOperator, gmres

        ends = np.cumsum([len(sizes) for sizes in self.sizes.values()])
        places = dict(zip(self.sizes, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        shortfalls, couplings = zip(*(self._equations(one, places) for one in places), strict=True)

        def left_side(changes: Array) -> Array:
            pulls = np.concatenate([block @ changes[at] for block, at in couplings])
            return (1 + _DAMPING) * changes - pulls

        system = LinearOperator((ends[-1], ends[-1]), left_side, dtype=float)
        changes, _ = gmres(system, np.concatenate(shortfalls), rtol=1e-6, restart=100, maxiter=2)
        for station, place in places.items():
            self.set(station, self.faults[station], self.sizes[station] + changes[place])

    def _equations(
        self, station: int, places: Mapping[int, Array]
    ) -> tuple[Array, tuple[Array, Array]]:
        """Return how far a station's sizes are from its regression, and what others' do to that."""
        fit, near = self.regression(station), self.neighbours[station]
        estimator = fit.covariance[fit.own] @ fit.whitened * fit.scale
        blocks, at = [np.empty((len(estimator), 0))], [np.empty(0, int)]
        for other, weights in zip(near.index.tolist(), near.weights, strict=True):
            if other in places:
                blocks.append((estimator * weights) @ self.columns(other).T)
                at.append(places[other])
        return fit.mean[fit.own] - self.sizes[station], (np.hstack(blocks), np.concatenate(at))
