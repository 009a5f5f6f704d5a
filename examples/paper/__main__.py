"""Reproduce the studies of Wouters and Diks. From the repository: python -m examples.paper."""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

if not __package__:  # run by its path
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import pandas as pd
import xarray as xr

import xdenoise
from examples.paper import applications, figures, records, simulations
from examples.paper.methods import SHOWN
from examples.paper.tables import TableError

DPI = 110


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.paper", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="default: output")
    parser.add_argument("--fred", type=Path, help="a monthly FRED-MD file, for Tables 2 and 3")
    parser.add_argument("--stocks", type=Path, help="a CSV of dates and a column for each stock")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="2 short runs a point, not 100")
    mode.add_argument("--redraw", action="store_true", help="reuse the output's simulations.csv")
    mode.add_argument("--tables", action="store_true", help="skip the simulations")
    options = parser.parse_args(arguments)
    saved = options.output / "simulations.csv"
    if options.tables and not (options.fred or options.stocks):
        parser.error("--tables needs --fred or --stocks.")
    if options.redraw and not saved.exists():
        parser.error(f"there is no {saved} to redraw. Run once without --redraw.")

    # The studies include hopeless settings on purpose.
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)
    stocks = _read(records.read_stocks, options.stocks)
    macro = _read(records.read_fred, options.fred)
    options.output.mkdir(parents=True, exist_ok=True)
    try:
        _tables(stocks, macro, options.output)
    except ValueError as error:
        sys.exit(f"Cannot make the tables. {error}")
    if not options.tables:
        if not options.redraw:
            effort = simulations.QUICK if options.quick else simulations.Effort()
            simulations.run(effort).to_csv(saved, index=False)
        _simulated(pd.read_csv(saved), options.output)
    print(f"\nWritten to {options.output}")


def _read(reader: Callable[[Path], xr.DataArray], path: Path | None) -> xr.DataArray | None:
    if path is None:
        return None
    try:
        panel = reader(path)
    except (OSError, TableError) as error:
        sys.exit(f"Cannot read {path}: {error}")
    first, last = panel.time.dt.strftime("%Y-%m-%d").values[[0, -1]]
    print(f"{path}: {panel.sizes['series']} series, {panel.sizes['time']} steps, {first} to {last}")
    if panel.attrs.get("left_out"):
        print(f"Left out for lack of a complete history: {panel.left_out} series")
    return panel


def _tables(stocks: xr.DataArray | None, macro: xr.DataArray | None, output: Path) -> None:
    if panels := [panel for panel in (stocks, macro) if panel is not None]:
        shares = applications.signal_shares(panels)
        _report("Table 2: signal, in % of the variance", shares, output / "table2.csv", 2)
    if macro is None:
        print("Table 3 needs a FRED-MD file: name it with --fred.")
        return
    yearly = applications.yearly_errors(macro)
    errors = applications.average_errors(yearly)
    _report("Table 3: one-step error, leaving one year out", errors, output / "table3.csv", 2)
    figures.years(yearly).savefig(output / "years.png", dpi=DPI)


def _simulated(results: pd.DataFrame, output: Path) -> None:
    errors = results.pivot_table("error", ["setting", "T"], "method", ["median", "mean"])
    errors = errors.reindex(columns=SHOWN, level="method")
    _report("MSE / lambda", errors, output / "errors.csv", 3)
    default = results[results.setting == simulations.DEFAULT]
    default = default.assign(over_bound=default.forecast_error / default.bound)
    means = default.groupby(["method", "T"])[["coefficient_error", "over_bound"]].mean()
    _report("The VAR on the default process", means, output / "var.csv", 3)
    for name, draw in figures.FIGURES.items():
        draw(results).savefig(output / f"{name}.png", dpi=DPI)


def _report(title: str, table: pd.DataFrame, path: Path, digits: int) -> None:
    table.to_csv(path)
    print(f"\n{title}\n{table.to_string(float_format=f'{{:.{digits}f}}'.format, na_rep='')}")


if __name__ == "__main__":
    main()
