"""Measure `fill` and `despike` beside other ways to fill gaps and replace spikes.

    XDENOISE_DATA=... python -m benchmarks.repair [--quick] [--sections fill spikes ...]

The sections on real records need the data folder. The peers take most of the time: `--cache` keeps
their errors between runs, and `--quick` leaves out the slow ones and shortens the records.
"""

import argparse
import json
import os
import warnings
import zlib
from pathlib import Path

import numpy as np
import xarray as xr

import xdenoise
from benchmarks import repair_cases as cases
from benchmarks import repair_draws, repair_speed, repair_targets
from benchmarks import repair_peers as peers

_BAND = 1.645
_QUICK_STEPS = 1000
_NEED_DATA = {"fill", "aqi36", "published", "spikes", "others"}


def panel(values):
    return xr.DataArray(values, dims=("time", "cell"))


def rms(errors):
    return float(np.sqrt(np.mean(errors**2)))


def row(name, *cells):
    """Print a row of a Markdown table. A peer that gives no value for a gap gets a dash."""
    texts = [c if isinstance(c, str) else "–" if np.isnan(c) else f"{c:.3g}" for c in cells]
    print(f"| {name:13} | " + " | ".join(f"{text:>8}" for text in texts) + " |", flush=True)


def heading(*names):
    print()
    row(*names)
    print("|---" * len(names) + "|")


def records(options, names):
    for name in names:
        if not options.records or any(part in name for part in options.records):
            values = cases.load((cases.STANDARD | cases.OTHERS)[name], options.data)
            yield name, values[: _QUICK_STEPS if options.quick else None]


def generator(options, case):
    return np.random.default_rng([options.seed, zlib.crc32(case.encode())])


def remembered(options, key, measure, *arguments):
    """Return a peer's error, from the cache if it is there."""
    if options.cache is None:
        return measure(*arguments)
    known = json.loads(options.cache.read_text()) if options.cache.exists() else {}
    key = f"{key}, seed {options.seed}, quick {options.quick}"
    if key not in known:
        known[key] = measure(*arguments)
        options.cache.write_text(json.dumps(known, indent=0))
    return known[key]


def filling_error(filler, gappy, truth, hidden):
    return rms((filler(gappy) - truth)[hidden])


def fill(options, names=cases.STANDARD):
    """RMS error of hidden values; its ratio to the better of the first two peers; the coverage."""
    for shape in cases.SHAPES:
        heading(shape, *options.peers, "fill", "ratio", "in band")
        ratios = []
        for name, truth in records(options, names):
            hidden = cases.hide(shape, truth, generator(options, name + shape))
            gappy = np.where(hidden, np.nan, truth)
            case = (gappy, truth, hidden)
            theirs = [
                remembered(
                    options, f"{peer}, {name}, {shape}", filling_error, peers.FILLERS[peer], *case
                )
                for peer in options.peers
            ]
            filled, diagnostics = panel(gappy).denoise.fill()
            errors = (filled.values - truth)[hidden]
            inside = np.abs(errors) <= _BAND * diagnostics.standard_error.values[hidden]
            ratios.append(rms(errors) / np.nanmin(theirs[:2]))
            row(name, *theirs, rms(errors), ratios[-1], f"{inside.mean():.1%}")
        if ratios:
            print(f"\ngeometric mean {np.exp(np.log(ratios).mean()):.3f}, worst {max(ratios):.3f}")


def spikes(options, names=cases.SPIKED):
    """The squared error left, over that of the added spikes."""
    heading("spikes", "Hampel", "despike", "ratio", "found", "others")
    both = []
    for name, truth in records(options, names):
        added = np.where(np.isnan(truth), 0, cases.draw_spikes(truth, generator(options, name)))

        def left(values, truth=truth, added=added):
            return float(np.nansum((values - truth) ** 2) / np.sum(added**2))

        def hampel(truth, added):
            return left(peers.tuned_hampel(truth + added, truth))

        cleaned, diagnostics = panel(truth + added).denoise.despike()
        theirs = remembered(options, f"Hampel, {name}", hampel, truth, added)
        both.append((theirs, left(cleaned.values)))
        marked = diagnostics.is_spike.values
        shares = f"{marked[added != 0].mean():.0%}", f"{marked[added == 0].mean():.3%}"
        row(name, *both[-1], both[-1][1] / theirs, *shares)
    if both:
        row("mean", *np.mean(both, axis=0), np.divide(*np.mean(both, axis=0)[::-1]), "", "")


def others(options):
    """The same on records that had no part in the design."""
    fill(options, cases.OTHERS)
    spikes(options, cases.OTHERS)


def aqi36(options):
    """The mean absolute error on the standard test with real outages."""
    with xr.open_dataset(options.data / "real_noise/aqi36.nc") as dataset:
        gappy, truth = dataset.pm25_masked.values.astype(float), dataset.pm25.values
        hidden = dataset.eval_mask.values == 1

    def error(filler):
        return float(np.abs(filler(gappy) - truth)[hidden].mean())

    heading("", *options.peers, "fill", "in band")
    theirs = [remembered(options, f"{p}, aqi36", error, peers.FILLERS[p]) for p in options.peers]
    filled, diagnostics = panel(gappy).denoise.fill()
    misses = np.abs(filled.values - truth)[hidden]
    inside = misses <= _BAND * diagnostics.standard_error.values[hidden]
    row("AQI-36", *theirs, misses.mean(), f"{inside.mean():.1%}")


def clean(options):
    """How many values of Gaussian records are marked as spikes."""
    heading("clean", "gaps", "values", "marked")
    for n_time, n_space in [(60, 2000), (400, 50), (2000, 200), (20_000, 12)]:
        for share in (0, 0.2):
            n_values = n_marked = 0
            rng = generator(options, f"clean {n_time} {share}")
            while n_values < (10_000 if options.quick else 300_000):
                array = xdenoise.simulate(n_time=n_time, n_space=n_space, rng=rng).observed
                array = array.where(rng.random(array.shape) >= share)
                n_values += int(array.count())
                n_marked += int(array.denoise.despike().diagnostics.is_spike.sum())
            row(f"{n_time} × {n_space}", f"{share:.0%}", f"{n_values:,}", str(n_marked))


SECTIONS = {
    "fill": fill,
    "aqi36": aqi36,
    "simulated": repair_targets.simulated,
    "published": repair_targets.published,
    "draws": repair_draws.intervals,
    "spikes": spikes,
    "others": others,
    "clean": clean,
    "speed": repair_speed.in_memory,
    "dask": repair_speed.on_dask,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--records", nargs="+", help="only records whose names hold one of these")
    parser.add_argument("--quick", action="store_true", help="short records, and no slow peers")
    parser.add_argument("--no-slow-peers", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps the peers' errors")
    parser.add_argument("--data", type=Path, default=os.environ.get("XDENOISE_DATA"))
    options = parser.parse_args()
    if options.data is None and _NEED_DATA & set(options.sections):
        parser.error(
            "set XDENOISE_DATA or --data, or choose only simulated, draws, clean, speed, dask"
        )
    options.peers = list(peers.FILLERS)[: 2 if options.quick or options.no_slow_peers else None]
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)
    for section in options.sections:
        SECTIONS[section](options)


if __name__ == "__main__":
    main()
