import tracemalloc

import dask.array
import numpy as np
import pytest
import threadpoolctl
import xarray as xr

import xdenoise
from tests import dense, support
from tests.support import METHODS, Counted, assert_close, error, forced, stations, truth
from xdenoise._models.denoise import fit
from xdenoise._models.denoise.estimators import canonical
from xdenoise._models.denoise.solvers import randomized, tall, wide
from xdenoise._runtime import layout

SOLVERS = [tall, wide, randomized]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(150, 24), (96, 120)])
def test_every_solver_equals_a_dense_svd(solver, shape):
    da = stations(*shape)
    expected, _ = dense.denoise(da.values, canonical.recipe(None, 2, xdenoise.Canonical()))
    with forced(solver):
        denoised, diagnostics = da.denoise.optimal()
    assert diagnostics.solver == solver.NAME
    np.testing.assert_allclose(denoised, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_the_solvers_agree_with_weights_a_mask_and_empty_steps(method):
    da = stations(130, 60)
    da[:, 3], da[:, 5] = np.nan, 7
    da[40:44] = np.nan
    weights = xr.DataArray(np.linspace(0, 2, 60), {"station": da.station})
    results = []
    for solver in SOLVERS:
        with forced(solver):
            results.append(METHODS[method](da, weights=weights, standardize=True))
    for other in results[1:]:
        assert_close(other.denoised, results[0].denoised)
        xr.testing.assert_allclose(other.diagnostics, results[0].diagnostics, atol=1e-6)


@pytest.mark.parametrize("unstructured", [0, 0.1, 0.9])
def test_the_randomized_solver_is_within_five_percent_of_the_exact_one(unstructured):
    panel = xdenoise.simulate(n_time=600, n_space=900, unstructured_fraction=unstructured, rng=3)
    exact = error(panel.observed.denoise.optimal().denoised, panel)
    with forced(randomized):
        denoised, diagnostics = panel.observed.denoise.optimal()
    assert diagnostics.sizes["component"] < 100
    assert error(denoised, panel) < 1.05 * exact


def test_the_randomized_solver_widens_for_a_signal_of_many_modes():
    rng = np.random.default_rng(0)
    waves = np.sin(np.outer(np.arange(1500), rng.uniform(0.02, 1, 100)))
    signal = waves @ rng.normal(size=(100, 500))
    da = xr.DataArray(signal + rng.normal(size=signal.shape), dims=("time", "cell"))
    exact = ((da.denoise.pca().denoised - signal) ** 2).mean()
    with forced(randomized):
        assert ((da.denoise.pca().denoised - signal) ** 2).mean() < 1.05 * exact


@pytest.mark.parametrize("method", ["canonical", "published", "smooth"])
@pytest.mark.parametrize("chunks", [{"time": 40}, {"station": 25}, {"time": 40, "station": 25}])
@pytest.mark.parametrize(("solver", "reads"), [(tall, 2), (wide, 2), (randomized, 4)])
def test_reads_are_counted_and_a_mask_costs_none(solver, reads, chunks, method):
    da = stations(130, 60)
    da[:, :7] = np.nan
    source = Counted(da, chunks)
    with forced(solver), support.unmerged_chunks():
        denoised, diagnostics = METHODS[method](source.array)
        assert source.reads == reads
        assert denoised.chunks == source.array.chunks
        assert diagnostics.factors.chunks
        denoised.compute()
    assert source.reads == reads + (solver is not wide), "the wide solver already has the factors"


@pytest.mark.parametrize(
    ("shape", "chunks", "expected"),
    [
        ((10**6, 500), (10**4, 500), tall),
        ((1000, 10**6), (1000, 10**4), wide),
        ((1000, 10**4), (100, 10**4), wide),
        ((1000, 10**6), (12, 10**6), randomized),
        ((10**5, 10**5), (100, 10**5), randomized),
    ],
)
def test_the_solver_is_chosen_by_shape(shape, chunks, expected):
    stack = layout.Stack(dask.array.empty(shape, chunks=chunks, dtype="f4"), 0, "x")
    assert fit.choose_solver(stack, 0) is expected.solve


@pytest.mark.parametrize(("n_modes", "expected"), [(4, randomized), (100, tall)])
def test_a_middle_size_goes_to_the_exact_solver_only_if_many_components_stand_out(
    n_modes, expected, monkeypatch
):
    rng = np.random.default_rng(0)
    waves = np.sin(np.outer(np.arange(1500), rng.uniform(0.02, 1, n_modes)))
    signal = waves @ rng.normal(size=(n_modes, 300))
    da = xr.DataArray(signal + rng.normal(size=signal.shape), dims=("time", "cell"))
    exact = ((da.denoise.optimal().denoised - signal) ** 2).mean()
    monkeypatch.setattr(fit, "_CHEAP_SIDE", 200)
    denoised, diagnostics = da.denoise.optimal()
    assert diagnostics.solver == expected.NAME
    assert ((denoised - signal) ** 2).mean() < 1.03 * exact


def test_the_patterns_of_all_labels_count_towards_the_limit():
    values = dask.array.empty((1000, 500, 10**5), chunks=(1, -1, -1))
    da = xr.DataArray(values, dims=("member", "time", "cell"))
    with pytest.raises(ValueError, match=r"GiB.*Coarsen"):
        da.denoise.optimal(space="cell")


def test_a_shape_past_the_limit_is_refused_before_any_read():
    da = xr.DataArray(dask.array.empty((500, 10**8), chunks=(10, -1)), dims=("time", "cell"))
    with support.counting_computes() as calls, pytest.raises(ValueError, match=r"GiB.*Coarsen"):
        da.denoise.optimal()
    assert not calls


@pytest.mark.parametrize("lost", [0, 0.05])
def test_a_wide_grid_never_makes_a_matrix_of_all_cells(lost):
    da = support.lose(truth(60, 20_000).observed, lost)
    tracemalloc.start()
    da.denoise.optimal()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 * 8 / 20


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("lost", [0, 0.1])
@pytest.mark.parametrize(("offset", "size"), [(101_325, 350), (0, 1e-25), (0, 1e25)])
def test_float32_products_leave_the_result_unharmed(monkeypatch, solver, lost, offset, size):
    da = support.lose(offset + size * truth(400, 50).observed, lost).astype("f4")
    monkeypatch.setattr(layout, "SINGLE_PRECISION_VALUES", 0)
    with forced(solver):
        found, expected = (x.denoise.optimal().denoised for x in (da, da.astype("f8")))
    assert found.dtype == "f4"
    # The noise is 0.06 of `size`. In float32 a fill stops at 1% of its own standard error.
    assert abs(found - expected).max() < (3e-4 if lost else 5e-5) * size


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("lost", [0, 0.1])
def test_many_blocks_in_memory_equal_one(monkeypatch, solver, lost):
    da = support.lose(support.grid(100, 2400), lost).transpose("lat", "time", "lon").copy()
    if solver is tall:
        da = da.isel(lon=slice(None, None, 50))
    with forced(solver), threadpoolctl.threadpool_limits(2):
        expected = da.denoise.optimal().denoised
        monkeypatch.setattr(layout, "BLOCK_VALUES", 500)
        monkeypatch.setattr(
            layout,
            "even_slices",
            lambda size, longest, even_slices=layout.even_slices: even_slices(
                size, min(longest, size // 3 + 1)
            ),
        )
        assert_close(da.denoise.optimal().denoised, expected)


def test_the_graph_grows_linearly_and_holds_each_constant_once():
    def graph(n_chunks):
        denoised = stations(400).chunk(time=400 // n_chunks).denoise.optimal().denoised
        return dict(denoised.data.dask)

    small, large = graph(10), graph(100)
    assert len(large) <= 10 * len(small)
    constants = [key for key in large if key[0].startswith("array")]
    assert 0 < len(constants) == len([key for key in small if key[0].startswith("array")])
