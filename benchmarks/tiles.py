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
from benchmarks.denoisers import Panel, best_gaussian_filter

DIMS = ("time", "y", "x")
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
        # The Gaussian filter needs a grid, and takes no cell that lacks all data.
        shape = grid.shape[1:] if grid.notnull().any("time").all() else ()
        for kind in records.NOISES:
            noise = np.full(truth.shape, np.nan)
            has_data = ~np.isnan(truth).all(axis=0)
            noise[:, has_data] = records.draw_noise(
                truth[:, has_data], kind, np.random.default_rng(0)
            )
            yield Case(f"{name}, {kind}", [Panel(truth, noise, grid=shape)], grid, tile)

    fibre = real_noise.fibre(folder)
    for tile in (32, 64):
        yield Case("fibre", fibre, xr.DataArray(fibre[0].signal, dims=("time", "x")), tile)
    for name, tile, memory in (("ipsl_two", 8, 0), ("ipsl_two", 8, 5), ("pcm_four", 16, 5)):
        members = real_noise.climate_run(folder, f"{name}_members")
        like = xr.DataArray(np.zeros((len(members[0].signal), *members[0].grid)), dims=DIMS)
        yield Case(f"{name}_members, noise_memory={memory}", members, like, tile, memory)

    rng, shape = np.random.default_rng(0), (730, 20, 30)
    field = gaussian_filter(rng.standard_normal(shape), (4, 2, 2), mode="wrap")
    noise = rng.standard_normal((730, 1, 30)) + rng.normal(0, 0.5, shape)
    panel = Panel((field / field.std()).reshape(730, -1), noise.reshape(730, -1), grid=shape[1:])
    yield Case("simulated weather under stripes", [panel], xr.DataArray(field, dims=DIMS), 10)

    # The worst case: a few patterns of the whole map, in which neighbours have nothing in common.
    drawn = xdenoise.simulate(
        rng=0, n_time=300, n_space=576, noise_fraction=0.5, unstructured_fraction=0.5
    )
    like = xr.DataArray(np.zeros((300, 24, 24)), dims=DIMS)
    yield Case(
        "simulated patterns of the whole map",
        [Panel(drawn.signal.values, drawn.noise.values)],
        like,
        8,
    )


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
        row(f"{method}(tile={tile})", *scores.values())


def run_case(case, method, with_peer):
    shares = []

    weights = case.panels[0].weights
    weights = (
        None if weights is None else case.like[0].copy(data=weights.reshape(case.like.shape[1:]))
    )

    def ours(array, tile=None):
        denoise = getattr(array.denoise, method)
        result = denoise(tile=tile, noise_memory=case.noise_memory, weights=weights)
        shares.extend([result.diagnostics.tile_share] if tile else [])
        return result.denoised

    whole, tiled = case.error(ours), case.error(lambda array: ours(array, case.tile))
    peer = ""
    if with_peer and case.panels[0].grid:
        peer = np.mean([panel.error(best_gaussian_filter(panel)) for panel in case.panels])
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
