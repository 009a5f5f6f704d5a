"""The paper's tables and limits, and the readers and the command of examples/paper."""

import numpy as np
import pandas as pd
import pytest

import xdenoise
from examples.paper import applications, records, simulations
from examples.paper.methods import denoise
from examples.paper.tables import TableError


@pytest.fixture(scope="module")
def macro(data_dir):
    return records.read_fred(data_dir / "econ" / "2026-02-MD.csv")


def test_table_2_matches_to_every_printed_digit(macro):
    assert macro.shape == (802, 20)
    with pytest.warns(xdenoise.DenoiseWarning, match="has lost signal"):  # at the paper's rank of 4
        shares = applications.signal_shares([macro])["macro"]
    assert shares[["pca", "orthogonal", "published"]].round(2).tolist() == [78.07, 73.72, 46.29]


@pytest.mark.parametrize(
    ("method", "mean", "standard_error"),
    [("pca", 22.90, 11.29), ("orthogonal", 22.36, 10.83), ("published", 23.47, 10.87)],
)
def test_table_3_matches_within_three_percent(macro, method, mean, standard_error):
    with pytest.warns(xdenoise.DenoiseWarning, match="has lost signal"):
        errors = applications.yearly_errors(macro, (method,))[method]
    assert errors.index.tolist() == list(range(1960, 2025))
    assert (errors.mean(), errors.sem()) == pytest.approx((mean, standard_error), rel=0.03)


@pytest.fixture(scope="module")
def panels():
    return [xdenoise.simulate(n_time=6400 + 6000, rng=seed) for seed in range(4)]


@pytest.mark.parametrize("method", ["canonical", "published"])
def test_the_one_step_error_reaches_its_bound(panels, method):
    ratios = []
    for panel in panels:
        past, future = panel.head(time=6400), panel.tail(time=6000)
        error = simulations.forecast_error(past, denoise(past.observed, method).diagnostics, future)
        ratios.append(error / (0.2 + 0.8 * np.trace(panel.innovation_covariance.values)))
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)


def test_the_coefficient_error_falls_after_optimal_and_levels_off_after_orthogonal(panels):
    def fall(method):
        errors = np.zeros(2)
        for panel in panels:
            for at, part in enumerate([panel.head(time=400), panel.head(time=6400)]):
                fit = denoise(part.observed, method, rank=4).diagnostics
                errors[at] += simulations.coefficient_error(part, fit)
        return errors[1] / errors[0]

    # A consistent estimate falls as the root of T, to a quarter.
    assert max(fall("canonical"), fall("published")) < 0.4
    assert fall("orthogonal") > 0.8


def test_the_shortcut_to_the_baselines_equals_the_public_calls():
    observed = xdenoise.simulate(unstructured_fraction=0.3, rng=0).observed + 5
    with pytest.warns(xdenoise.DenoiseWarning, match="has lost signal"):  # of the fourth mode
        basis = denoise(observed, "published", rank=3).diagnostics.basis.values
    for method, values in simulations.baselines(observed.values, basis).items():
        with pytest.warns(xdenoise.DenoiseWarning, match="has lost signal"):
            np.testing.assert_allclose(values, denoise(observed, method, rank=3).denoised)


PRICES = """Date,AAA,LOW,NEW
2020-01-09,1500.25,20,
2020-01-10,1530.5,21.5,3
2020-01-13,1499,19.125,4
2020-01-14,1510,22,5
"""


def write(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def day_first(text):
    for day in ("09", "10", "13", "14"):
        text = text.replace(f"2020-01-{day}", f"{day}/01/20")
    return text


RESAVED = {
    "as it is": PRICES,
    "byte-order mark and CRLF": PRICES.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": PRICES.replace(",", "\t").encode("utf-16"),
    "semicolons, decimal commas": day_first(PRICES).replace(",", ";").replace(".", ","),
    "thousands": PRICES.replace("1500.25", '"$1,500.25"'),
    "title and empty rows": f"Cours de clôture\n\n{PRICES},,,\n".encode("cp1252"),
    "newest first": "\n".join([PRICES.split()[0], *PRICES.split()[:0:-1]]),
    "a holiday without prices": PRICES + "2020-01-15,,,\n",
    "yfinance": PRICES.replace("Date", "Price,Close,Close,Close\nTicker").replace(
        "NEW\n", "NEW\nDate,,,\n"
    ),
}


@pytest.mark.parametrize("name", RESAVED)
def test_prices_read_the_same_however_they_were_saved(tmp_path, name):
    returns = records.read_stocks(write(tmp_path, RESAVED[name]))
    prices = np.array([[1500.25, 20], [1530.5, 21.5], [1499, 19.125], [1510, 22]])
    np.testing.assert_allclose(returns, np.log(prices[1:] / prices[:-1]))
    assert returns.time.dt.strftime("%y%m%d").values.tolist() == ["200110", "200113", "200114"]
    assert (returns.series.values.tolist(), returns.left_out) == (["AAA", "LOW"], 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRICES.replace("1499", "#DIV/0!"), "line 4 holds '#DIV/0!'"),
        (PRICES.replace("1499", "1,499"), "line 4 has 5 fields"),
        (PRICES.replace("1499", "-0.01"), "AAA has the price -0.01 on 2020-01-13"),
        (PRICES.replace("01-13", "01-10"), "line 4 repeats the date"),
        (PRICES.replace("2020-01-09", "43839"), "line 2 starts with '43839'"),
        (PRICES.replace("NEW", "Volume"), "one column for each series"),
        (PRICES.split("\n", 1)[1], "Add a header"),
        (PRICES + "Total,1,2,3", "line 6 starts with 'Total'"),
        ("Date;A;B\n2020-01-09;1.500;2.250\n2020-01-10;998;2.125", "decimals or thousands"),
        (b"PK\x03\x04", "Save the table as CSV"),
        ("", "no line starts with a date"),
    ],
)
def test_prices_that_need_a_guess_are_refused(tmp_path, text, message):
    with pytest.raises(TableError, match=message):
        records.read_stocks(write(tmp_path, text))


@pytest.fixture
def levels():
    names = ["RPI", "INDPRO", *(f"S{n}" for n in range(19))]
    values = np.random.default_rng(0).normal(size=(72, 21)).cumsum(axis=0)
    return pd.DataFrame(values, pd.date_range("1959", periods=72, freq="MS"), names)


def as_fred(levels, date_format="%m/%d/%Y"):
    header, body = levels.to_csv(index_label="sasdate", date_format=date_format).split("\n", 1)
    return f"{header}\nTransform:{',5' * levels.shape[1]}\n{body}"


@pytest.mark.parametrize("date_format", ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%Y-%m-%d"])
def test_fred_keeps_its_months_in_place(tmp_path, levels, date_format):
    levels.iloc[30, 3] = levels.iloc[-1, 0] = levels.iloc[:, 20] = np.nan
    macro = records.read_fred(write(tmp_path, as_fred(levels, date_format)))
    changes = np.diff(levels.values[:-1, :20], axis=0)
    changes[29:31] = np.nan
    np.testing.assert_allclose(macro, changes / np.nanstd(changes, axis=0, ddof=1))
    assert macro.time.to_index().equals(levels.index[1:-1])


def test_fred_with_a_month_or_a_column_out_of_place_is_refused(tmp_path, levels):
    with pytest.raises(TableError, match="one for each month"):
        records.read_fred(write(tmp_path, as_fred(levels.drop(levels.index[5]))))
    with pytest.raises(TableError, match="RPI first"):
        records.read_fred(write(tmp_path, as_fred(levels.iloc[:, ::-1])))


def test_the_command_makes_both_tables(tmp_path, levels, capsys):
    pytest.importorskip("matplotlib")
    from examples.paper.__main__ import main

    prices = np.exp(levels / 100).set_axis(pd.bdate_range("2020", periods=72))
    prices.to_csv(tmp_path / "prices.csv")
    files = ["--fred", write(tmp_path, as_fred(levels)), "--stocks", tmp_path / "prices.csv"]
    main([str(word) for word in ("--tables", "--output", tmp_path, *files)])
    variances = np.linalg.eigvalsh(levels.diff().cov())
    shares = pd.read_csv(tmp_path / "table2.csv", index_col=0)
    assert shares.stocks["pca"] == pytest.approx(100 * variances[-4:].sum() / variances.sum())
    assert pd.read_csv(tmp_path / "table3.csv").error.notnull().all()
    with pytest.raises(SystemExit, match=r"Cannot read .*absent"):
        main(["--tables", "--fred", str(tmp_path / "absent.csv")])
