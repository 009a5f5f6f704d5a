"""How well `homogenize` mends records, beside the raw data and a single-series method.

    python -m benchmarks.homogenize --data FOLDER [TABLE ...]

The peer needs `pip install ruptures`, and is left out without it.
"""

import argparse
import importlib.util
import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xdenoise
from benchmarks import homogenize_cases as cases

DEVELOPED_ON = (2, 4, 6, 8, 10, 12, 15, 18)
"""The networks of COST-HOME that the method was developed on. The others then showed false finds
and false drifts, and two rules were changed, so they are not quite held out."""


def with_ruptures(da):
    """Segment each station's difference from the network's mean anomaly, by PELT with the BIC.

    The noise is measured on yearly means: by single steps, its memory would pass for jumps.
    """
    import ruptures

    anomalies = (da.groupby("time.month") - da.groupby("time.month").mean()).to_pandas()
    differences = anomalies.sub(anomalies.mean(axis=1), axis=0).to_numpy()
    adjusted = da.to_numpy().copy()
    for difference, values in zip(differences.T, adjusted.T, strict=True):
        steps = np.flatnonzero(~np.isnan(difference))
        series = difference[steps]
        means = series[: len(series) // 12 * 12].reshape(-1, 12).mean(axis=1)
        variance = 12 * np.median(np.diff(means) ** 2) / 0.455 / 2
        search = ruptures.KernelCPD("linear", min_size=6).fit(series)
        ends = search.predict(pen=2 * np.log(len(series)) * variance)
        segments = np.split(steps, ends[:-1])
        for segment in segments[:-1]:
            values[segment] += difference[segments[-1]].mean() - difference[segment].mean()
    return da.copy(data=adjusted)


def contenders(amounts=False):
    found = {"raw": lambda da: da, "homogenize": lambda da: xdenoise.homogenize(da).denoised}
    if importlib.util.find_spec("ruptures"):
        found["ruptures"] = _ruptures_on_logarithms if amounts else with_ruptures
    return found


def _ruptures_on_logarithms(da):
    logarithms = np.log(da + 0.1 * da.mean("time"))
    return da * np.exp(with_ruptures(logarithms) - logarithms)


def _table(*headings):
    print(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")


def _row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def _errors(method, pairs):
    """Return the centred RMS error, and the RMS error of the trends over 1,200 steps."""
    errors = xr.concat(
        [(method(raw) - truth).reset_coords(drop=True) for raw, truth in pairs], "station"
    ).drop_vars("time")
    trends = 1200 * errors.polyfit("time", 1).polyfit_coefficients.sel(degree=1)
    return f"{errors.std('time').mean():.3f} / {np.sqrt((trends**2).mean()):.3f}"


def _cost_home(options):
    dataset = xr.load_dataset(options.data / "sensors/cost_home.nc")
    networks = dict(iter(dataset.groupby("network")))
    return {key: networks[key] for key in (DEVELOPED_ON if options.develop else networks)}


def _noaa(options, name):
    return xr.load_dataset(options.data / "stations/noaa_daily_temp.nc")[name].dropna(
        "station", how="all"
    )


def monthly(options):
    """Centred RMS error / error of the trend over a century."""
    networks, rng = _cost_home(options), np.random.default_rng(options.seed)
    pairs = {key: (each.raw, each.truth) for key, each in networks.items()}
    records = {"COST-HOME, the 8 developed on": [pairs[key] for key in DEVELOPED_ON]}
    if not options.develop:
        records["the other 7"] = [pairs[key] for key in pairs if key not in DEVELOPED_ON]
        records["all 15"] = list(pairs.values())
    truths = [cases.network(1200, size, options.seed + size) for size in (4, 6, 10, 30)]
    records["simulated"] = [(one + cases.levels(one, rng, 5, 0.8, 0.4), one) for one in truths]
    _table("temperature, °C", *contenders())
    for name, each in records.items():
        _row(name, *(_errors(method, each) for method in contenders().values()))


def amounts(options):
    """The same, in units of each station's mean, for factors of about 15%."""
    rng = np.random.default_rng(options.seed)
    divisions = xr.load_dataset(options.data / "stations/climdiv_prcp.nc").climdiv_prcp_inches
    divisions = divisions.rename(instance="station").T[:1200]
    wind = xr.load_dataset(options.data / "stations/irish_wind.nc").wind_speed
    records = {
        "simulated monthly rain": [cases.rain(1200, n, options.seed + n) for n in (5, 9, 15)],
        "US climate divisions": [divisions[:, at : at + 9] for at in range(40, 340, 60)],
        "simulated daily rain": [cases.rain(7305, 10, options.seed, "D", dry=0.6)],
        "Irish daily wind": [wind],
    }
    _table("amounts, %", *contenders())
    for name, truths in records.items():
        truths = [100 * one / one.mean("time") for one in truths]
        pairs = [(one * np.exp(cases.levels(one, rng, 5, 0.15, 0.075)), one) for one in truths]
        _row(name, *(_errors(method, pairs) for method in contenders(amounts=True).values()))


def clean(options):
    """How many stations are adjusted in records that have no sensors."""

    def grid(name, variable):
        with xr.open_dataset(options.data / f"grids/{name}.nc") as dataset:
            array = dataset[variable].load()
        array = array.rename({array.dims[0]: "time"}).reset_coords(drop=True)
        cells = array.stack(station=array.dims[1:]).drop_vars(["station", *array.dims[1:]])
        return cells.dropna("station", how="all")

    tasmax = grid("tasmax_360day", "tasmax")
    records = {
        "COST-HOME's truth": [each.truth for each in _cost_home(options).values()],
        "zg500_rotated, daily": [grid("zg500_rotated", "zg500")],
        "era5_newcds_tcw, hourly": [grid("era5_newcds_tcw", "tcw")],
        "tasmax_360day, daily": [tasmax[:, ::11] if options.develop else tasmax],
        "simulated": [cases.network(1200, 60, options.seed)],
        "simulated daily rain": [cases.rain(3653, 20, options.seed, "D", dry=0.6)],
    }
    methods = list(contenders().items())[1:]
    _table("stations adjusted", *(name for name, _ in methods))
    for name, arrays in records.items():
        counts = [
            sum(int((abs(one(da) - da) > 0).any("time").sum()) for da in arrays)
            for _, one in methods
        ]
        _row(name, *(f"{count} of {sum(da.shape[1] for da in arrays)}" for count in counts))


def injected(options):
    """The share of the faults' variance that is left, at the stations that have any."""
    rng = np.random.default_rng(options.seed)
    truths = [each.truth for each in _cost_home(options).values()]
    records = {
        "two jumps, NOAA tmax": (cases.two_jumps, [_noaa(options, "tmax")]),
        "drift, NOAA tmax": (cases.drifts, [_noaa(options, "tmax")]),
        "drift, COST-HOME's truth": (cases.drifts, truths),
        "drift, simulated": (cases.drifts, [cases.network(1200, 60, options.seed)]),
    }
    if not options.develop:
        records["two jumps, NOAA tmin (held out)"] = cases.two_jumps, [_noaa(options, "tmin")]
        records["drift, NOAA tmin (held out)"] = cases.drifts, [_noaa(options, "tmin")]
    _table("variance left", *contenders())
    for name, (make, arrays) in records.items():
        faults = [make(da, rng) for da in arrays]
        left = [
            sum(
                float((method(da + fault) - da)[:, fault.any(axis=0)].var("time").sum())
                for da, fault in zip(arrays, faults, strict=True)
            )
            for method in contenders().values()
        ]
        _row(name, *(f"{each / left[0]:.3f}" for each in left))


def shared(options):
    """The share that is kept of a real shift, which a part of the network feels."""
    truth = cases.network(1200, 60, options.seed)
    distance = np.hypot(truth.x - truth.x.mean(), truth.y - truth.y.mean())
    later = truth.time >= truth.time[700]
    events = {
        "half the network, 1 °C": later * (truth.x > truth.x.median()),
        "half the network, 0.4 °C": 0.4 * later * (truth.x > truth.x.median()),
        "the 5 central stations, 1 °C": later * (distance <= np.sort(distance)[4]),
        "fading with distance, 2 °C": 2 * later * np.exp(-2 * distance**2),
        "a trend in half the network, 1 °C": later.copy(data=np.linspace(0, 1, 1200))
        * (truth.x > truth.x.median()),
    }
    _table("share kept", *contenders())
    for name, event in events.items():
        event = event - event.mean("time")
        kept = [((one(truth + event) - truth) * event).sum() for one in contenders().values()]
        _row(name, *(f"{each / (event**2).sum():.2f}" for each in kept))


def real(options):
    """What it does where the truth is not known."""
    gnss = xr.load_dataset(options.data / "stations/gnss_cascadia.nc")
    chamber = xr.load_dataset(options.data / "real_noise/pm25_chamber.nc").pm25
    results = {
        f"GNSS {name}": gnss[name].denoise.homogenize(own_trends=True)
        for name in ("north", "east", "up")
    }
    results["PM2.5 chamber"] = chamber.denoise.homogenize()
    _table("record", "stations adjusted", "faults", "median size", "shared changes kept")
    for name, result in results.items():
        events, diagnostics = result.events(), result.diagnostics
        adjusted = f"{events.station.nunique()} of {diagnostics.sizes['station']}"
        size = f"{events['size'].abs().median():.2f} {diagnostics.time_mean.units}"
        _row(name, adjusted, str(len(events)), size, str(int(diagnostics.shared_changes.sum())))


TABLES = {table.__name__: table for table in (monthly, amounts, clean, injected, shared, real)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--data", type=Path, default=os.environ.get("XDENOISE_DATA"))
    parser.add_argument("--develop", action="store_true", help="leave the held-out records out")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.data is None:
        parser.error("Name the folder of real records, with --data or XDENOISE_DATA.")
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)
    for chosen in arguments.tables or TABLES:
        print(f"\n{TABLES[chosen].__doc__}")
        TABLES[chosen](arguments)
