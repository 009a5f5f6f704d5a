"""Denoise 240 years of simulated air temperature over North America.

    python examples/quickstart.py [folder]

The data are yearly means from a Met Office climate model under the A1B scenario, in the package
iris-sample-data. A model has no measurement error. The "noise" here is the weather: whatever is
forgotten within five years, which is about as long as El Niño's swings last. The warming stays.
"""

import argparse
from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xdenoise

YEAR = "2030"
CHICAGO = {"latitude": 41.9, "longitude": 272.4}


def main(folder: Path) -> None:
    source = Path(iris_sample_data.path) / "A1B_north_america.nc"
    observed = xr.load_dataset(source)["air_temperature"]

    area = np.cos(np.deg2rad(observed.latitude))
    result = observed.denoise.optimal(
        dim="time", space=["latitude", "longitude"], weights=area, noise_memory="5 years"
    )
    print(result)

    folder.mkdir(parents=True, exist_ok=True)
    result.denoised.to_netcdf(folder / "denoised.nc")
    result.diagnostics.to_netcdf(folder / "diagnostics.nc")
    result.plot(sel=CHICAGO).savefig(folder / "overview.png")
    before_and_after(observed, result.denoised).savefig(folder / "before-after.png")
    print(f"\nWrote denoised.nc, diagnostics.nc, overview.png and before-after.png to {folder}")


def before_and_after(observed: xr.DataArray, denoised: xr.DataArray) -> plt.Figure:
    """Draw one year as maps, and one place through all the years."""
    normal = observed.sel(time=slice("1961", "1990")).mean("time")
    maps = {
        f"{YEAR} in the model": observed - normal,
        "Denoised": denoised - normal,
        "Removed: the weather": observed - denoised,
    }
    figure, axes = plt.subplot_mosaic(
        [list(maps), ["series"] * 3], figsize=(10, 5.4), layout="constrained"
    )
    for title, field in maps.items():
        ax, year = axes[title], field.sel(time=YEAR).squeeze("time")
        mesh = year.plot(ax=ax, vmin=-4, vmax=4, cmap="RdBu_r", add_colorbar=False)
        ax.plot(CHICAGO["longitude"], CHICAGO["latitude"], "o", color="black", markersize=4)
        ax.set(title=title, xlabel="", ylabel="")
        ax.set_xticks([240, 270, 300], ["120°W", "90°W", "60°W"])
        ax.set_yticks([20, 40, 60], ["20°N", "40°N", "60°N"])
    label = "anomaly from 1961–1990 [K]"
    figure.colorbar(mesh, ax=[axes[title] for title in maps], label=label, extend="both", pad=0.02)

    before, after = (array.sel(CHICAGO, method="nearest") for array in (observed, denoised))
    ax = xdenoise.plot.before_after(before, after, ax=axes["series"])
    ax.set(title="Yearly mean near Chicago (the dot)", xlabel="")
    ax.get_legend().get_texts()[0].set_text("model")
    credit = "Data: Met Office, A1B scenario, Open Government Licence"
    ax.text(0.99, 0.03, credit, transform=ax.transAxes, ha="right", size="x-small", color="dimgrey")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default="output", help="default: output")
    main(parser.parse_args().folder)
