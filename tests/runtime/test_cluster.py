import os
import threading
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from tests import support
from tests.support import assert_close, grid
from xdenoise._models.denoise.solvers import randomized
from xdenoise._runtime import layout, passes

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(layout, "TASK_VALUES", 1)
    monkeypatch.setattr(passes, "_HEAVY_STEPS", 1)


def archive(da, folder):
    paths = [folder / f"part{part}.nc" for part in range(6)]
    for steps, path in zip(np.array_split(np.arange(da.sizes["time"]), 6), paths, strict=True):
        da.isel(time=steps).to_netcdf(path)
    return paths


@pytest.mark.parametrize(
    ("shape", "lost", "method"),
    [((300, 24), 0, "canonical"), ((96, 400), 0, "canonical"), ((300, 24), 0.1, "smooth")],
)
def test_a_cluster_gives_the_result_of_memory(client, tmp_path, shape, lost, method):
    da = support.lose(grid(*shape), lost)
    with xr.open_mfdataset(archive(da, tmp_path)) as dataset:
        denoised = support.METHODS[method](dataset.tas).denoised
        assert_close(denoised.compute(), support.METHODS[method](da).denoised)


def test_the_active_client_does_the_work_and_shows_progress(client, capsys):
    def count(dask_worker):
        return dask_worker.state.executed_count

    before = sum(client.run(count).values())
    grid().chunk(time=15).denoise.optimal(progress=True)
    assert sum(client.run(count).values()) >= before + 20
    assert "pass 2: 100%" in capsys.readouterr().err


def test_losing_a_worker_in_the_middle_of_a_fit_changes_nothing(client, tmp_path):
    da = grid(300, 400)
    log, resume = tmp_path / "log", tmp_path / "resume"
    log.touch()

    def gate(chunk):
        """Hold up the second pass halfway, until a worker that took part has been closed."""
        with log.open("a") as file:
            file.write(f"{os.getpid()}\n")
        for _ in range(600):
            if len(log.read_text().split()) < 10 or resume.exists():
                break
            time.sleep(0.05)
        return chunk

    def close_a_worker():
        for _ in range(600):
            if len(readers := log.read_text().split()) >= 10:
                pids = client.run(os.getpid)
                victim = next(worker for worker, pid in pids.items() if str(pid) == readers[6])
                psutil.Process(pids[victim]).kill()
                while victim in client.nthreads():
                    time.sleep(0.05)
                closed.append(victim)
                break
            time.sleep(0.05)
        resume.touch()

    closed = []
    with xr.open_mfdataset(archive(da, tmp_path)) as dataset, support.forced(randomized):
        gated = dataset.tas.copy(
            data=dataset.tas.data.map_blocks(gate, meta=dataset.tas.data._meta)
        )
        closer = threading.Thread(target=close_a_worker)
        closer.start()
        denoised = gated.denoise.optimal().denoised.compute()
        closer.join()
        assert closed
        assert len(log.read_text().split()) > 5 * 6, "the lost work was done again"
        assert_close(denoised, da.denoise.optimal().denoised)


@pytest.mark.filterwarnings("ignore::xdenoise.DenoiseWarning")
def test_tiles_and_labels_come_back_in_order_and_leave_nothing_on_the_workers(client):
    observed = xr.concat([support.stations(60, 30, seed) for seed in range(3)], "member")
    denoised = observed.chunk(station=8).denoise.optimal(space="station", tile=12).denoised
    assert_close(denoised.compute(), observed.denoise.optimal(space="station", tile=12).denoised)
    deadline = time.monotonic() + 20
    while any(client.has_what().values()) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(client.has_what().values())
