"""Measure `screen` beside `despike`, SaQC and ioos_qc.

    XDENOISE_DATA=... python -m benchmarks.screen [--sections river faults ...] [--seed 1]

SaQC and ioos_qc are skipped unless they are installed: pip install saqc ioos_qc

The river's values and labels are those of the Logan River Observatory, Utah State University. Its
technicians corrected the record, and a value counts as bad if they removed or replaced it. They are
published with pyhydroqc (github.com/AmberSJones/pyhydroqc, BSD-3-Clause).
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xdenoise
from benchmarks import repair_cases, repair_speed, screen_peers
from benchmarks import screen_cases as cases
from benchmarks.repair import generator, heading, panel, row

_MOST_STATIONS, _MOST_STEPS = 40, 4000


def screen(values, name=None):
    return panel(values).denoise.screen().denoised.isnull().values & ~np.isnan(values)


def despike(values, name=None):
    return panel(values).denoise.despike().diagnostics.is_spike.values


def compare(title, labelled):
    """Score each tool on `(name, values, is_bad)`. A run counts as found if any of it is."""
    tools = {"screen": screen, "despike": despike} | screen_peers.installed()
    heading(title, "bad values found", "runs found", "flags that are right")
    bad = np.concatenate([np.pad(is_bad.T, ((0, 0), (1, 1))).ravel() for *_, is_bad in labelled])
    runs = np.flatnonzero(np.diff(bad)).reshape(-1, 2) + 1
    for called, tool in tools.items():
        flags = [tool(values, name) & ~np.isnan(values) for name, values, _ in labelled]
        flagged = np.concatenate([np.pad(each.T, ((0, 0), (1, 1))).ravel() for each in flags])
        found = sum(flagged[start:stop].any() for start, stop in runs)
        shares = f"{flagged[bad].mean():.1%}", f"{bad[flagged].mean():.1%}"
        row(called, shares[0], f"{found} of {len(runs)}", shares[1])


def river(options):
    """The Logan River, against its technicians' labels."""
    ds = xr.load_dataset(options.data / "sensors/logan_river.nc")
    names = ("temp", "cond", "ph", "do")
    compare("Logan River", [(n, ds[n].values, ds[f"{n}_is_bad"].values > 0) for n in names])


def flashy(options):
    """Simulated streams with floods of their own, and a few faults of each kind."""
    rng, labelled = generator(options, "flashy"), []
    for n_cells, recession in ((2, 4), (4, 12), (3, 50)):
        for name, truth in cases.flashy(rng, n_cells=n_cells, recession=recession).items():
            values = truth * np.where(rng.random(truth.shape) < 3e-4, rng.choice([0.3, 3]), 1)
            for kind in cases.FAULTS:
                values = cases.put_in(values, kind, rng, factor=10, offset=0, count=1)[0]
            labelled.append((name, values, values != truth))
    compare("flashy streams", labelled)


def faults(options):
    """Faults that are put into real station records: those flagged at the right station."""
    heading("faults found", *cases.FAULTS, "flagged without them")
    totals = np.zeros((len(cases.FAULTS), 2), int)
    for name, (record, factor, offset) in cases.STATIONS.items():
        truth = repair_cases.load(record, options.data)[:_MOST_STEPS]
        truth = truth[:, np.isnan(truth).mean(axis=0) < 0.7][:, :_MOST_STATIONS]
        rng, own, counts = generator(options, name), screen(truth), []
        for kind in cases.FAULTS:
            values, places = cases.put_in(truth, kind, rng, factor, offset, count=6)
            flagged = screen(values)
            counts.append((sum(flagged[at].any() for at in places), len(places)))
        totals += counts
        share = own.sum() / np.isfinite(truth).sum()
        row(name, *(f"{found}/{put}" for found, put in counts), f"{share:.2%}")
    found, put = totals.sum(axis=0)
    row("all", *(f"{part / whole:.0%}" for part, whole in totals), "")
    print(f"\n{found} of {put} events: {found / put:.1%}")


def modelled(options):
    """Model output and reanalyses, in which every flag is false."""
    heading("no faults", "values", "flagged in 2,000")
    for name, record in cases.MODELLED.items():
        _false_flags(name, cases.load_grid(record, options.data))


def weather(options):
    """Simulated records without faults, whose values rest or leap."""
    heading("no faults", "values", "flagged in 2,000")
    rng = generator(options, "weather")
    for name, values in (cases.weather(rng) | cases.flashy(rng)).items():
        _false_flags(name, values)
        _false_flags(f"{name}, alone", values[:, :1])


def _false_flags(name, values):
    count = np.isfinite(values).sum()
    row(name, f"{count:,}", f"{2000 * screen(values).sum() / count:.2f}")


def speed(options):
    """Time and memory on 40,000 × 500 values of float32."""
    heading("40,000 × 500", "gaps", "seconds", "processor seconds", "MB added")
    for gaps, make in (("none", _complete), ("10%", repair_speed.scattered)):
        for method in ("despike", "screen"):
            seconds, processor, added, _ = repair_speed._alone(
                repair_speed._in_memory, method, make, 40_000, 500
            )
            row(method, gaps, seconds, processor, added / 1e6)


def _complete(n_time, n_cells):
    return panel(repair_speed.record(n_time, (n_cells,)))


SECTIONS = {each.__name__: each for each in (river, flashy, faults, modelled, weather, speed)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, default=os.environ.get("XDENOISE_DATA"))
    options = parser.parse_args()
    if options.data is None and {"river", "faults", "modelled"} & set(options.sections):
        parser.error("set XDENOISE_DATA or --data, or choose only flashy, weather and speed")
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)
    for section in options.sections:
        SECTIONS[section](options)


if __name__ == "__main__":
    main()
