import pickle
import re

import dask
import numpy as np
import pytest
import xarray as xr

import xdenoise


@pytest.fixture(scope="module")
def panel():
    return xdenoise.simulate(n_space=20, rank=3, rng=0)


@pytest.fixture(scope="module")
def result(panel):
    return panel.observed.denoise.optimal(rank=3)


def rows(result):
    """Return the cells of the text table, below its heading."""
    return [re.split(r"\s{3,}", line.strip()) for line in repr(result).splitlines()[2:-2]]


def with_scalars(result, **values):
    return result._replace(diagnostics=result.diagnostics.assign(values))


def test_it_is_a_named_pair(result):
    denoised, diagnostics = result
    assert result._fields == ("denoised", "diagnostics")
    assert result.denoised is denoised
    assert result.diagnostics is diagnostics


def test_a_pickle_holds_the_pair_and_not_the_input(result):
    stored = pickle.dumps(result)
    again = pickle.loads(stored)
    assert isinstance(again, xdenoise.Result)
    xr.testing.assert_identical(again.denoised, result.denoised)
    xr.testing.assert_identical(again.diagnostics, result.diagnostics)
    assert len(stored) < len(pickle.dumps(tuple(result))) + 200


def test_the_summary_gives_the_rank_and_the_variance_removed(panel):
    with pytest.warns(xdenoise.DenoiseWarning, match="has lost signal"):
        result = panel.observed.denoise.pca(rank=2)
    singular = np.linalg.svd(panel.observed - panel.observed.mean("time"), compute_uv=False)
    removed = f"{np.sum(singular[2:] ** 2) / np.sum(singular**2):.1%}"
    assert repr(result).startswith("<xdenoise.Result> pca\n")
    assert rows(result)[0][:3] == ["observed", "2", removed]
    assert f"<td>observed</td><td>2</td><td>{removed}</td>" in result._repr_html_()


@pytest.mark.parametrize(
    ("p_value", "holds_signal", "verdict"),
    [
        (0.4, False, "looks like noise (p = 0.4)"),
        (1e-9, False, "has slight memory (p < 0.001)"),
        (0.002, True, "holds signal (p = 0.002)"),
    ],
)
def test_the_verdict_tells_slight_memory_from_lost_signal(result, p_value, holds_signal, verdict):
    changed = with_scalars(result, whiteness_p_value=p_value, removed_holds_signal=holds_signal)
    assert rows(changed)[0][3] == verdict


def test_a_fit_that_removes_no_visible_share_is_not_said_to_have_removed_noise(result):
    changed = with_scalars(result, signal_fraction=0.9999, removed_holds_signal=False)
    assert rows(changed)[0][2:4] == ["0.0%", "next to nothing"]


def test_the_heading_names_the_settings(panel):
    result = panel.observed.denoise.optimal(rank=3, estimator="wouters-diks", standardize=True)
    assert "> optimal (wouters-diks estimator, standardized)\n" in repr(result)
    assert repr(panel.observed.denoise.smooth()).startswith("<xdenoise.Result> smooth\n")


def test_rank_zero_removes_everything_and_a_constant_nothing(panel):
    with pytest.warns(xdenoise.DenoiseWarning, match="has rank 0"):
        assert rows(panel.noise.denoise.optimal(rank=0))[0][1:3] == ["0", "100.0%"]
    with pytest.warns(xdenoise.DenoiseWarning, match="is constant"):
        constant = xr.ones_like(panel.noise).denoise.optimal()
    assert rows(constant)[0][1:] == ["0", "0.0%", "not tested", "not tested"]


def test_labels_show_as_a_range_that_leaves_out_those_without_a_fit(panel):
    one = xdenoise.simulate(n_space=20, rank=1, rng=0).observed
    members = xr.concat([panel.observed, one * np.nan, one], "member")
    with pytest.warns(xdenoise.DenoiseWarning, match="too little data"):
        result = members.denoise.optimal(space="station")
    assert rows(result)[0][:2] == ["observed (2 fits along member, 1 skipped)", "1 to 3"]
    flagged = with_scalars(result, removed_holds_signal=("member", [True, False, False]))
    assert rows(flagged)[0][3] == "holds signal in 1 of 2 fits"


def test_a_dataset_has_a_row_for_each_fitted_variable(panel):
    dataset = panel[["observed", "loadings"]].assign(empty=panel.noise * np.nan)
    with pytest.warns(xdenoise.DenoiseWarning, match="'empty' has too little data"):
        found = rows(dataset.denoise.optimal(space="station", rank=3))
    assert [row[:2] for row in found] == [["observed", "3"], ["empty", "no fit"]]


def test_a_long_list_of_variables_is_cut_short(panel):
    dataset = xr.Dataset({f"v{n}": panel.observed[:30, :4] for n in range(15)})
    with pytest.warns(xdenoise.DenoiseWarning, match="has lost signal"):
        found = rows(dataset.denoise.pca(rank=1))
    assert len(found) == 13
    assert found[-1] == ["and 3 more"]


@pytest.mark.parametrize("as_dataset", [False, True])
def test_showing_computes_nothing(panel, as_dataset):
    def refuse(*args, **kwargs):
        raise AssertionError("the summary computed")

    lazy = panel.observed.chunk(time=200)
    result = (lazy.to_dataset() if as_dataset else lazy).denoise.pca(rank=3)
    all_lazy = result._replace(diagnostics=result.diagnostics.chunk())
    with dask.config.set(scheduler=refuse):
        assert "lazy" in repr(result)
        assert result._repr_html_().count("<details><summary><b>") == 2
        assert repr(all_lazy).startswith("Result(denoised=")


@pytest.mark.parametrize("as_dataset", [False, True])
def test_names_and_attributes_are_escaped(panel, as_dataset):
    tag = "<img src=x>"
    array = panel.observed.rename(station=f"s{tag}").expand_dims(f"m{tag}").rename(f"\x1b[2J{tag}")
    array.attrs = {tag: tag, "units": tag}
    result = (array.to_dataset() if as_dataset else array).denoise.pca(space=f"s{tag}", rank=3)
    assert "<img" not in result._repr_html_()
    assert "<td>\\x1b[2J&lt;img src=x&gt;" in result._repr_html_()
    assert "\x1b" not in repr(result)


def test_a_pair_of_other_things_shows_as_a_tuple(result):
    other = result._replace(denoised=1, diagnostics=None)
    assert repr(other) == "Result(denoised=1, diagnostics=None)"
    assert other._repr_html_() is None
