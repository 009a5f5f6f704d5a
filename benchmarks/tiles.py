"""What `tile` gains and loses on real grids, beside a fit of the whole map and a Gaussian filter.

    python -m benchmarks.tiles --data FOLDER

The Gaussian filter works in space and time, and its widths are tuned with the truth. An error of 1
is no better than the raw data. The times are in `benchmarks.tile_speed`.
"""

import argparse
import itertools
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xdenoise
from benchmarks import real_noise, records
from benchmarks.denoisers import Panel

WIDTHS = list(itertools.product((0, 0.5, 1, 2, 4), (0.7, 1, 1.5, 2, 3, 5)))
"""Of the Gaussian filter, in steps and in cells."""
GRIDS = {
    "era5_peru t2m": (records.SLOW["era5_peru t2m"], np.s_[:, 20:60, 20:60], 16),
    "tasmax_360day": (records.SLOW["tasmax_360day"], np.s_[:], 16),
    "ostia_monthly": (records.SLOW["ostia_monthly"], np.s_[:, :, 160:250], 16),
    "A1B_north_america": (records.SLOW["A1B_north_america"], np.s_[:, :32, :40], 16),
    "sea ice": (records.Record("grids/tsice_curvilinear.nc", "tsice"), np.s_[:], 4),
    "zg500": (records.FAST["zg500"], np.s_[:], 3),
    "Tstorm": (records.Record("grids/Tstorm.cdf", "t", "timestep"), np.s_[:], 12),
    "b003 TS": (records.Record("grids/b003_TS_200-299.nc", "TS"), np.s_[:, 16:48, :48], 12),
    "noaa tmax": (records.FAST["noaa tmax"], np.s_[:730], 80),
}
"""Records that count as the truth: an excerpt of each, and the size of its tiles."""


@dataclass(frozen=True)
class Case:
    name: str
    panels: list[Panel]
    like: xr.DataArray
    """Gives the panels' values their shape and their coordinates."""
    tile: int
    noise_memory: int = 0

    def error(self, denoise):
        arrays = [self.like.copy(data=self._shaped(panel)) for panel in self.panels]
        results = [np.reshape(denoise(array).values, (len(array), -1)) for array in arrays]
        return np.mean([panel.error(x) for panel, x in zip(self.panels, results, strict=True)])

    def _shaped(self, panel):
        return (panel.signal + panel.noise).reshape(self.like.shape)


def open_grid(record, folder):
    if record.in_iris:
        import iris_sample_data

        folder = Path(iris_sample_data.path)
    paths = sorted(folder.glob(record.files))
    parts = [xr.load_dataset(path, decode_times=False)[record.variable] for path in paths]
    grid = (
        xr.concat(parts, record.dim).drop_vars(record.dim, errors="ignore").drop_attrs(deep=False)
    )
    return grid.rename({record.dim: "time"}).transpose("time", ...).astype(float)


def cases(folder):
    for name, (record, excerpt, tile) in GRIDS.items():
        grid = open_grid(record, folder)[excerpt]
        truth = grid.values.reshape(len(grid), -1)
        for kind in records.NOISES:
            noise = np.full(truth.shape, np.nan)
            has_data = ~np.isnan(truth).all(axis=0)
            noise[:, has_data] = records.draw_noise(
                truth[:, has_data], kind, np.random.default_rng(0)
            )
            yield Case(f"{name}, {kind}", [Panel(truth, noise + 0 * truth)], grid, tile)

    fibre = real_noise.fibre(folder)
    for tile in (40, 100):
        yield Case("fibre", fibre, xr.DataArray(fibre[0].signal, dims=("time", "x")), tile)
    members = xr.load_dataset(folder / "real_noise" / "ipsl_two_members.nc").tas
    for memory in (0, 5):
        name = f"ipsl, noise_memory={memory}"
        yield Case(name, real_noise.climate_run(folder), members[0], 8, memory)

    # The worst case: a few patterns of the whole map, in which neighbours have nothing in common.
    drawn = xdenoise.simulate(
        rng=0, n_time=300, n_space=576, noise_fraction=0.5, unstructured_fraction=0.5
    )
    like = xr.DataArray(np.zeros((300, 24, 24)), dims=("time", "y", "x"))
    yield Case("simulated", [Panel(drawn.signal.values, drawn.noise.values)], like, 8)


def gaussian(array, in_time, in_space):
    """Filter the anomalies, with the gaps left out of the weights."""
    widths, mean = (in_time, *[in_space] * (array.ndim - 1)), array.mean("time")
    total = gaussian_filter((array - mean).fillna(0).values, widths)
    weight = gaussian_filter(array.notnull().values.astype(float), widths)
    return array.copy(data=total / np.maximum(weight, 1e-9)).where(array.notnull()) + mean


def swings_kept(observed, denoised, open_ocean):
    """Regress the denoised on the raw, in the 20 boxes on land whose slow swings are largest."""

    def swings(field):
        boxes = field.coarsen(lat=5, lon=5).mean().stack(box=["lat", "lon"])[:, on_land]
        present, years = boxes.notnull().all("box").values, np.arange(len(boxes)) / 12
        angle = 2 * np.pi * years
        terms = np.column_stack([years**0, years, np.cos(angle), np.sin(angle)])
        rest = boxes - terms @ np.linalg.lstsq(terms[present], boxes.values[present])[0]
        return rest.rolling(time=13, center=True, min_periods=1).mean().values[present]

    ocean = open_ocean.coarsen(lat=5, lon=5).max().stack(box=["lat", "lon"])
    on_land = ((ocean == 0) & (abs(ocean.lat) < 60)).values
    before, after = swings(observed), swings(denoised)
    largest = np.argsort(np.sum(before**2, axis=0))[-20:]
    return np.sum((before * after)[:, largest]) / np.sum(before[:, largest] ** 2)


def row(*cells):
    print("|", " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells), "|")


def run_grace(folder, methods):
    dataset = xr.load_dataset(folder / "real_noise" / "grace_csr.nc")
    grace = real_noise.Grace(folder)
    row("GRACE", "ocean RMS, mm", "trends kept", "annual cycles kept", "swings kept")
    row(*["---"] * 5)
    for method, tile in itertools.product(methods, (None, 10)):
        denoised = getattr(dataset.ewh.denoise, method)(tile=tile).denoised
        scores = grace.scores(denoised.values.reshape(len(denoised), -1).astype(float))
        swings = swings_kept(dataset.ewh, denoised, dataset.open_ocean.astype(int))
        row(f"{method}(tile={tile})", *list(scores.values())[:3], swings)


def run_case(case, method, with_peer):
    shares = []

    def ours(array, tile=None):
        result = getattr(array.denoise, method)(tile=tile, noise_memory=case.noise_memory)
        shares.extend([result.diagnostics.tile_share] if tile else [])
        return result.denoised

    whole, tiled = case.error(ours), case.error(lambda array: ours(array, case.tile))
    tried = WIDTHS if with_peer and case.like.dims[1] != "station" else []
    peer = min((case.error(lambda x, w=w: gaussian(x, *w)) for w in tried), default="")
    row(case.name, method, case.tile, whole, tiled, tiled / whole, float(np.mean(shares)), peer)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=os.environ.get("XDENOISE_DATA"))
    parser.add_argument("--methods", nargs="+", default=["smooth", "optimal"])
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the records' names")
    parser.add_argument("--no-peer", action="store_true", help="skip the Gaussian filter")
    options = parser.parse_args()
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)

    def wanted(name):
        return any(part in name for part in options.only)

    if wanted("grace"):
        run_grace(options.data, options.methods)
        print()
    row("record", "method", "tile", "whole", "tiled", "ratio", "tile_share", "Gaussian filter")
    row(*["---"] * 8)
    for case in filter(lambda case: wanted(case.name), cases(options.data)):
        for method in options.methods:
            run_case(case, method, not options.no_peer and method == options.methods[0])


if __name__ == "__main__":
    main()
