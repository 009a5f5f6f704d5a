"""Records whose own noise can be scored, with none added. Each file says where it comes from."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from benchmarks.denoisers import Panel

_EARTH_RADIUS_KM = 6371
_LARGEST = 20
"""How many cells are scored for the trends that are kept, and for the annual cycles."""


class Replicate(Panel):
    """One of two records that share a signal and have independent noise. `signal` is the other."""

    def error(self, denoised):
        return 2 * super().error(denoised) - 1


def _replicates(one, other):
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)
    return [Replicate(other, one - other), Replicate(one, other - one)]


def _open(folder, name):
    return xr.load_dataset(folder / "real_noise" / f"{name}.nc")


def climate_run(folder):
    """Return two members of IPSL-CM6A-LR: yearly temperature, weighted by area."""
    tas = _open(folder, "ipsl_two_members").tas
    weighted = (tas * np.sqrt(np.cos(np.deg2rad(tas.lat)))).to_numpy()
    return _replicates(*weighted.reshape(2, tas.sizes["time"], -1))


def fibre(folder):
    """Return the two passes of a temperature-sensing fibre along the same path."""
    temperature = _open(folder, "fibre_temperature").temperature
    sections, values = temperature.section.to_numpy(), temperature.to_numpy()
    names = [name.removesuffix("_p1") for name in np.unique(sections) if name.endswith("_p1")]
    out = np.hstack([values[:, sections == f"{name}_p1"] for name in names])
    back = np.hstack([values[:, sections == f"{name}_p2"][:, ::-1] for name in names])
    return _replicates(out, back)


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

    def scores(self, denoised):
        """Return the RMS over the open ocean, and the shares kept of trends and annual cycles."""
        denoised = np.asarray(denoised)[self._present]
        years = np.flatnonzero(self._present) / 12
        angle = 2 * np.pi * years
        terms = np.column_stack([years**0, years, np.cos(angle), np.sin(angle)])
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
        }

    def gaussian_filter(self, radius_km):
        """Average over the sphere, with a weight that falls to a half at this radius."""
        sharpness = np.log(2) / (1 - np.cos(radius_km / _EARTH_RADIUS_KM))
        parts = []
        for places in np.array_split(self._places, 20):
            weights = np.exp(np.maximum(sharpness * (places @ self._places.T - 1), -50))
            weights *= self._area
            parts.append(self.values @ weights.T / weights.sum(axis=1))
        return np.hstack(parts)
