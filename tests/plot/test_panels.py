import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from xdenoise import plot

# The ranks here are chosen for the picture.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*has lost signal")


def test_matplotlib_loads_on_first_use_and_its_absence_names_the_remedy():
    script = """
import sys, xdenoise
assert xdenoise.plot.spectrum and "matplotlib" not in sys.modules
sys.modules["matplotlib"] = None
xdenoise.Result(None, None).plot()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stderr.strip().endswith("pip install matplotlib")


@pytest.mark.parametrize(
    ("method", "scale"), [("optimal", "linear"), ("orthogonal", "log"), ("pca", "log")]
)
def test_the_spectrum_divides_at_the_rank(da, method, scale):
    diagnostics = getattr(da.denoise, method)(rank=2).diagnostics
    ax = plot.spectrum(diagnostics)
    kept, removed, divide = ax.lines
    assert_array_equal(kept.get_ydata(), diagnostics.eigenvalues[:2])
    assert removed.get_xydata()[0].tolist() == [3, diagnostics.eigenvalues[2]]
    assert divide.get_xdata()[0] == 2.5
    assert ax.get_yscale() == scale


def test_panels_draw_a_reopened_fit_on_the_given_axes(da, tmp_path):
    tree = da.to_dataset().denoise.optimal(rank=3).diagnostics
    tree.to_netcdf(tmp_path / "fit.nc")
    _, axes = plt.subplots(3)
    with xr.open_datatree(tmp_path / "fit.nc") as reopened:
        assert plot.spectrum(reopened["observed"], ax=axes[0]) is axes[0]
        assert plot.pattern(reopened["observed"], 2, ax=axes[1]) is axes[1]
        assert plot.factor(reopened["observed"], 2, ax=axes[2]) is axes[2]
    heights = [bar.get_height() for bar in axes[1].patches]
    assert_array_equal(heights, tree["observed"].basis.sel(mode=2))
    assert_array_equal(axes[2].lines[0].get_ydata(), tree["observed"].factors.sel(mode=2))
    assert axes[2].get_ylabel() == "factor [m/s]"
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.plot(sel={"staton": 1}), "'staton', which is no dimension"),
        (lambda r: r.plot(sel={"station": 99}), "station=99.*from 0 to 11"),
        (lambda r: r.plot(sel={"station": [1, 2]}), "2 labels along 'station'"),
        (lambda r: r.plot(sel={"time": slice(500, 600)}), "0 of the steps"),
        (lambda r: r.plot(sel="station"), "sel must map dimensions to labels"),
        (lambda r: r.plot("other"), "chooses from a Dataset"),
        (lambda r: r.plot(modes=-1), "modes must be at least 0"),
        (lambda r: plot.pattern(r.diagnostics, 0), "mode must be at least 1"),
        (lambda r: plot.factor(r.diagnostics, 4), "no mode 4: the fit has rank 3"),
        (lambda r: plot.spectrum(r), "got Result. Pass result.diagnostics"),
        (lambda r: plot.factor(r.diagnostics.drop_vars("factors")), r"lack \['factors'\]"),
        (lambda r: plot.before_after(r.denoised, r.denoised), "needs one cell"),
        (lambda r: plot.before_after(r.denoised[:, 0], r), "denoised must be a DataArray"),
    ],
)
def test_a_bad_request_names_its_cause_and_leaves_no_figure(result, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(result)
    assert not plt.get_fignums()
