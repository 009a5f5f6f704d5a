"""The main promises of the README and the manual, on records with a known truth."""

import numpy as np
import pytest
import xarray as xr

import xdenoise
from xdenoise._cli.main import main


def network(n_time=600):
    rng = np.random.default_rng(3)
    weather = np.convolve(rng.normal(size=n_time + 9), np.ones(10) / 3, "valid")
    values = 10 + weather[:, None] + 0.2 * rng.normal(size=(n_time, 8))
    coords = {"time": xr.date_range("2020", periods=n_time), "station": list("ABCDEFGH")}
    return xr.DataArray(values, coords, name="tas", attrs={"units": "degC"})


def test_the_chain_mends_each_fault_and_says_which_values_were_measured():
    truth, raw = network(), network()
    raw[:400, 2] -= 1.0
    raw[100:130, 5] = raw[100, 5]
    raw[200, 6], raw[300:310, 7] = -9999, np.nan
    clean = raw.denoise.screen().to_dataset().denoise.homogenize().to_dataset()
    clean = clean.denoise.fill().to_dataset()

    meaning = np.array(clean.tas_flag.flag_meanings.split())[clean.tas_flag.values]
    assert set(meaning[101:130, 5]) == {"stuck"}
    assert meaning[200, 6] == "out_of_bounds"
    assert set(meaning[300:310, 7]) == {"estimated"}
    measured = clean.tas_flag == 0
    assert measured.mean() > 0.99
    np.testing.assert_allclose(
        (clean.tas - clean.tas_adjustment - raw).where(measured, 0), 0, atol=1e-12
    )
    xr.testing.assert_equal((clean.tas_standard_error == 0).variable, measured.variable)
    assert abs(clean.tas - truth).max() < 1


def test_the_summary_of_a_daily_run_counts_its_own_gaps():
    past, new = network()[:500], network()[500:].copy()
    past[10:20, 0], new[:40, 1] = np.nan, np.nan
    today = new.denoise.apply(past.denoise.fill().diagnostics, full_output=True)
    assert " 5% filled" in repr(today)


def test_a_gap_in_a_covariate_leaves_the_fill_tested():
    gappy, reference = network(), network().rename("model") + 0.1 * np.cos(np.arange(8))
    gappy[50:60, 0] = reference[55, 0] = np.nan
    assert gappy.denoise.fill(covariates=reference).diagnostics.validation_error > 0


@pytest.mark.parametrize(
    ("method", "message"), [("smooth", "seems to be the denoised"), ("fill", "has no gaps")]
)
def test_sampling_the_result_in_place_of_the_record_draws_a_warning(method, message):
    observed = xdenoise.simulate(rng=0).observed
    observed[50:60, 0] = np.nan
    cleaned, diagnostics = getattr(observed.denoise, method)()
    with pytest.warns(xdenoise.DenoiseWarning) as caught:
        cleaned.denoise.sample(diagnostics, size=2)
    assert any(message in str(each.message) for each in caught)


def test_a_log_may_list_only_its_own_dates_or_come_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw, log = network(), xr.zeros_like(network(), dtype=bool).drop_attrs()
    raw[:250, 3] += 0.05  # too small to be found
    log[250, 3] = True
    adjusted = raw.denoise.homogenize(breaks=log[[250]]).denoised
    assert (adjusted != raw).any("time").values.tolist() == [at == 3 for at in range(8)]

    xr.Dataset({"tas": raw, "log": log.astype("i1")}).to_netcdf("in.nc")
    assert main(["homogenize", "in.nc", "--breaks", "log", "--output", "out.nc"]) == 0
    written = xr.load_dataset("out.nc")
    xr.testing.assert_allclose(written.tas, adjusted)
    xr.testing.assert_identical(written.log, log.astype("i1").rename("log"))


def test_the_band_of_the_plot_holds_the_signal():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    panel = xdenoise.simulate(unstructured_fraction=0.5, rng=0)
    figure = panel.observed.denoise.optimal().plot(sel={"station": 7}, modes=0, band=True)
    (band,) = (one for ax in figure.axes for one in ax.collections if one.get_label() == "90% band")
    inside = band.get_paths()[0].contains_points(np.c_[panel.time, panel.signal.sel(station=7)])
    pyplot.close(figure)
    assert 0.78 < inside.mean() < 0.98
