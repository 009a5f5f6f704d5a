"""Run each method once through the command, and each optional package. It takes some seconds."""

import distributed
import xarray as xr

import xdenoise
from xdenoise._cli.main import main
from xdenoise._models.registry import METHODS


def run(line: str) -> None:
    """Run a command line, which must succeed."""
    assert main(line.split()) == 0, line


observed = xdenoise.simulate(rng=0).observed
observed[:100].to_netcdf("a.nc")
observed[100:].to_netcdf("b.nc")
for method in METHODS:
    run(f"{method} a.nc b.nc --output {method}.nc")
run("optimal a.nc b.nc --output out.zarr --plot out.png")
loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
    scheduler = f"--scheduler {cluster.scheduler_address}"
    run(f"apply a.nc --diagnostics out.diagnostics.zarr --output applied.nc {scheduler}")

expected = observed.denoise.optimal().denoised
xr.testing.assert_allclose(xr.load_dataset("out.zarr").observed, expected)
xr.testing.assert_allclose(xr.load_dataset("applied.nc").observed, expected[:100])

# Draws from an array of this size copy its graph, with a part of dask that is not public.
large = xdenoise.simulate(n_time=43_000, rng=0).observed
fit = large.denoise.optimal().diagnostics
draws = [data.denoise.sample(fit, size=1)[:, :9] for data in (large, large.chunk(time=9000))]
xr.testing.assert_allclose(*draws, atol=1e-6)
run("smooth a.nc b.nc --tile 30 --output tiled.nc")
