"""Records whose own noise can be scored, with none added. Each file says where it comes from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.denoisers import Panel, trend_and_cycle_terms

LAST_STEPS = 30
_EARTH_RADIUS_KM = 6371
_LARGEST = 20
"""How many cells are scored for the trends that are kept and for the cycles, and how many boxes."""


@dataclass(frozen=True)
class Replicate(Panel):
    """One of some records that share a signal and have independent noise.

    `signal` is the mean of the others, whose own noise the error allows for.
    """

    n_others: int

    def error(self, denoised):
        return (1 + 1 / self.n_others) * super().error(denoised) - 1 / self.n_others


def _replicates(records, **layout):
    records = records - records.mean(axis=1, keepdims=True)
    others = (records.sum(axis=0) - records) / (len(records) - 1)
    pairs = zip(records, others, strict=True)
    return [Replicate(other, one - other, len(records) - 1, **layout) for one, other in pairs]


def trend_kept(panels, results, last=None):
    """Regress the area means' trends on those of the data: over the record, or its `last` steps."""

    def slope(panel, values):
        means = np.average(np.asarray(values), axis=1, weights=panel.weights)[-(last or 0) :]
        return np.polyfit(np.arange(len(means)), means, 1)[0]

    before = np.array([slope(panel, panel.filled) for panel in panels])
    after = np.array(list(map(slope, panels, results)))
    return before @ after / (before @ before)


def scores(panels, denoise):
    """Return the mean error of a method, and the shares that it keeps of the trend."""
    results = list(map(denoise, panels))
    return {
        "error": np.mean([panel.error(one) for panel, one in zip(panels, results, strict=True)]),
        "trend kept": trend_kept(panels, results),
        f"of the last {LAST_STEPS} steps": trend_kept(panels, results, LAST_STEPS),
    }


def _open(folder, name):
    return xr.load_dataset(folder / "real_noise" / f"{name}.nc", decode_times=False)


def climate_run(folder, name="ipsl_two_members", n_years=None):
    """Return the members of a climate model: yearly temperature, with weights for the area."""
    tas = _open(folder, name).tas.isel(time=slice(n_years)).astype(float)
    area = np.repeat(np.cos(np.deg2rad(tas.lat.to_numpy().astype(float))), tas.sizes["lon"])
    return _replicates(tas.to_numpy().reshape(*tas.shape[:2], -1), weights=area, grid=tas.shape[2:])


def fibre(folder):
    """Return the two passes of a temperature-sensing fibre along the same path."""
    temperature = _open(folder, "fibre_temperature").temperature
    sections, values = temperature.section.to_numpy(), temperature.to_numpy()
    names = [name.removesuffix("_p1") for name in np.unique(sections) if name.endswith("_p1")]
    out = np.hstack([values[:, sections == f"{name}_p1"] for name in names])
    back = np.hstack([values[:, sections == f"{name}_p2"][:, ::-1] for name in names])
    return _replicates(np.array([out, back]), grid=out.shape[1:])


@dataclass(frozen=True)
class Calibrated(Panel):
    """Sensors whose errors count after a gain, one for each."""

    gain: np.ndarray

    def error(self, denoised):
        scaled = Panel(self.signal * self.gain, self.noise * self.gain)
        return scaled.error(np.asarray(denoised) * self.gain)


def chamber(folder):
    """Return every second sensor of three models. The mean of the others stands for the truth."""
    pm25 = _open(folder, "pm25_chamber").pm25
    panels = []
    for model in ("HPMA115S0", "SDS018", "SPS030"):
        units = pm25.sel(station=pm25.model == model).dropna("time").to_numpy()
        observed, reference = units[:, ::2], units[:, 1::2].mean(axis=1)
        gain, offset = np.transpose([np.polyfit(unit, reference, 1) for unit in observed.T])
        signal = (reference[:, None] - offset) / gain
        panels.append(Calibrated(signal, observed - signal, gain))
    return panels


class Grace:
    """Monthly water storage from satellite gravimetry, as (steps, cells), with its stripes."""

    def __init__(self, folder):
        dataset = _open(folder, "grace_csr")
        self.values = dataset.ewh.to_numpy().reshape(dataset.sizes["time"], -1).astype(float)
        lat, lon = (np.deg2rad(x.values.ravel()) for x in xr.broadcast(dataset.lat, dataset.lon))
        self._area = np.cos(lat)
        self._ocean = self._area * dataset.open_ocean.to_numpy().ravel()
        self._places = np.column_stack(
            [self._area * np.cos(lon), self._area * np.sin(lon), np.sin(lat)]
        )
        self._present = ~np.isnan(self.values).all(axis=1)
        self._grid = dataset.ewh
        ocean = dataset.open_ocean.astype(int).coarsen(lat=5, lon=5).max()
        self._on_land = ((ocean == 0) & (abs(ocean.lat) < 60)).to_numpy()
        self._terms = trend_and_cycle_terms(len(self.values), 12)

    def scores(self, denoised):
        """Return the RMS over the open ocean, and the shares kept of what is slow."""
        raw, swings = self._swings(self.values), self._swings(denoised)
        boxes = np.argsort(np.sum(raw**2, axis=0))[-_LARGEST:]
        denoised, terms = np.asarray(denoised)[self._present], self._terms[self._present]
        before, after = (
            np.linalg.lstsq(terms, values)[0] for values in (self.values[self._present], denoised)
        )

        def kept(rows):
            sizes = np.sum(before[rows] ** 2, axis=0)
            cells = np.argsort(sizes)[-_LARGEST:]
            return np.sum(before[rows, cells] * after[rows, cells]) / sizes[cells].sum()

        return {
            "ocean RMS, mm": np.sqrt(np.average(np.mean(denoised**2, axis=0), weights=self._ocean)),
            "trends kept": kept(slice(1, 2)),
            "annual cycles kept": kept(slice(2, 4)),
            "swings kept": np.sum((raw * swings)[:, boxes]) / np.sum(raw[:, boxes] ** 2),
        }

    def _swings(self, values):
        """Return running means of 13 months over boxes on land, less their trend and cycle."""
        field = self._grid.copy(data=np.reshape(np.asarray(values), self._grid.shape))
        boxes = field.coarsen(lat=5, lon=5).mean().to_numpy()[:, self._on_land]
        boxes[~self._present] = np.nan
        fitted = np.linalg.lstsq(self._terms[self._present], boxes[self._present])[0]
        rest = pd.DataFrame(boxes - self._terms @ fitted)
        return rest.rolling(13, center=True, min_periods=1).mean().to_numpy()[self._present]

    def gaussian_filter(self, values, radius_km):
        """Average over the sphere, with a weight that falls to a half at this radius."""
        sharpness = np.log(2) / (1 - np.cos(radius_km / _EARTH_RADIUS_KM))
        parts = []
        for places in np.array_split(self._places, 20):
            weights = np.exp(np.maximum(sharpness * (places @ self._places.T - 1), -50))
            weights *= self._area
            parts.append(values @ weights.T / weights.sum(axis=1))
        return np.hstack(parts)
