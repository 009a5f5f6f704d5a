import os
import runpy
import sys
import time
from pathlib import Path

import dask
import pytest
import xarray as xr
from distributed import LocalCluster

from tests.support import assert_close, grid
from xdenoise._cli import writing
from xdenoise._cli.inputs import files

EXAMPLE = Path(__file__).parents[2] / "examples" / "cluster_netcdf.py"
pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster,
    ):
        yield cluster


def while_writing(monkeypatch, action):
    """Call `action` on each block that is about to be written."""

    def add(self, source, target, region=None, real=writing._Pending.add):
        if dask.is_dask_collection(source):
            source = source.map_blocks(action, meta=source._meta)
        real(self, source, target)

    monkeypatch.setattr(writing._Pending, "add", add)


def test_the_example_runs_on_worker_processes(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    grid()[:70].to_netcdf("a.nc")
    grid()[70:].to_netcdf("b.nc")
    flags = "--variables tas --dim time --space lat lon --rank 4 --chunk-size 8kB"
    flags += " --workers 1 --memory 1GB --overwrite"
    monkeypatch.setattr(sys, "argv", f"example a.nc b.nc --output out.nc {flags}".split())
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert not capfd.readouterr().err
    expected = grid().denoise.optimal(rank=4)
    assert_close(xr.load_dataarray("out.nc"), expected.denoised)
    factors = xr.load_dataset("out.diagnostics.nc", group="tas").factors
    assert_close(factors, expected.diagnostics.factors)


def test_a_running_cluster_does_the_work(succeeds, cluster):
    grid().to_netcdf("in.nc")
    succeeds(f"optimal in.nc --output out.zarr --scheduler {cluster.scheduler_address}")
    assert_close(xr.open_zarr("out.zarr").tas.compute(), grid().denoise.optimal().denoised)
    assert cluster.workers[0].state.executed_count


@pytest.mark.parametrize("lost", ["scheduler", "workers"])
def test_a_lost_cluster_leaves_the_earlier_output_whole(fails, cluster, monkeypatch, lost):
    grid().to_netcdf("in.nc")
    Path("out.nc").write_text("earlier")

    def compute(*arguments, real=writing.Progress.compute):
        if arguments[-1] == "writing":
            time.sleep(0.1)  # until the workers have been seen
            cluster.sync((cluster.scheduler if lost == "scheduler" else cluster.workers[0]).close)
        return real(*arguments)

    monkeypatch.setattr(writing.Progress, "compute", compute)
    monkeypatch.setattr("xdenoise._cli.cluster._POLL_SECONDS", 0.02)
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "0.1s"}):
        error = fails(
            f"pca in.nc --output out.nc --overwrite --scheduler {cluster.scheduler_address}"
        )
    assert "Lost the cluster" in error


@pytest.mark.parametrize("on_cluster", [False, True])
def test_no_task_writes_after_a_failure(fails, request, monkeypatch, on_cluster):
    grid().to_netcdf("in.nc")

    def fail_or_linger(block, block_id):
        time.sleep(0.8 if any(block_id) else 0.2)
        if not any(block_id):
            raise ValueError("unreadable")
        return block

    while_writing(monkeypatch, fail_or_linger)
    flags = "--chunk-size 15kB"
    if on_cluster:
        flags += f" --scheduler {request.getfixturevalue('cluster').scheduler_address}"
    with dask.config.set(num_workers=8):
        assert "unreadable" in fails(f"optimal in.nc --output out.zarr {flags}")
    time.sleep(1)
    assert [path.name for path in Path().iterdir()] == ["in.nc"]


def test_the_result_and_its_diagnostics_share_one_read(succeeds, monkeypatch):
    grid().to_netcdf("in.nc")
    reads = []

    def open_piece(path, real=files.open_piece):
        data = real(path)
        lazy = data.tas.chunk().data
        data.tas.data = lazy.map_blocks(lambda block: reads.append(1) or block, meta=lazy._meta)
        return data

    monkeypatch.setattr(files, "open_piece", open_piece)
    succeeds("optimal in.nc --output out.nc")
    assert len(reads) == 2 + 1  # to fit, and to write


def test_the_only_worker_may_restart_slowly(succeeds, monkeypatch, tmp_path):
    grid().to_netcdf("in.nc")
    died = tmp_path / "died"

    def die_once(block):
        if not died.exists():
            died.touch()
            os._exit(1)
        return block

    while_writing(monkeypatch, die_once)
    monkeypatch.setattr("xdenoise._cli.cluster._POLL_SECONDS", 0.05)
    monkeypatch.setattr("xdenoise._cli.cluster._NO_WORKERS_TIMEOUT", "0.1s")
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "0.1s"}):
        succeeds("pca in.nc --rank 12 --output out.nc --workers 1")
    assert died.exists()
    assert_close(xr.load_dataarray("out.nc"), grid().denoise.pca(rank=12).denoised)
