"""Where the work runs: on threads, on a cluster of this machine, or on one that is running."""

import contextlib
import logging
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import dask.config
import dask.system
import dask.utils
import xarray as xr

from xdenoise._cli import signals
from xdenoise._cli.inputs.files import require_package

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

# By default xarray keeps 128 files open in each process, each with its cache of chunks.
_OPEN_FILES = 2
_OUTPUTS = 2  # the result and its diagnostics, which threads keep open
# A worker's warnings and tracebacks would reach the user's terminal. Its errors reach the client.
_WORKER_SETUP = f"""
import warnings, xarray
xarray.set_options(file_cache_maxsize={_OPEN_FILES})
warnings.simplefilter("ignore")
"""
# Long enough for a worker that died to be restarted. Dask's setting of this name overrides it.
_NO_WORKERS_TIMEOUT = "30s"
# Dask discards a worker of a local cluster that is down 15 s after any one of its deaths.
_KEEP_RESTARTING = {"distributed.deploy.lost-worker-timeout": "365d"}
_POLL_SECONDS = 0.5
# How long a task that has begun may take to end, once the command has failed.
_DRAIN_SECONDS = 5


@contextlib.contextmanager
def computing(workers: int | None, memory: str | None, scheduler: str | None) -> Iterator[None]:
    """Run dask's work as the options ask. Once this has ended, no task writes any more."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(xr.set_options(file_cache_maxsize=_OPEN_FILES + _OUTPUTS))
        if scheduler or workers:
            require_package("distributed", "--scheduler" if scheduler else "--workers")
            stack.enter_context(dask.config.set(_KEEP_RESTARTING))
            with signals.hidden_from_children():
                cluster = scheduler or stack.enter_context(local_cluster(workers, memory or "auto"))
            stack.enter_context(_connected(cluster))
        else:
            pool = ThreadPoolExecutor(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
            stack.callback(pool.shutdown, cancel_futures=True)
            stack.enter_context(dask.config.set(scheduler="threads", pool=pool))
        yield


def local_cluster(n_workers: int | None, memory: str) -> "LocalCluster":
    """Start workers, on loopback only, whose memory does not depend on the archive's length."""
    from distributed import LocalCluster

    # By default a worker reads ahead of its threads.
    with dask.config.set({"distributed.scheduler.worker-saturation": 1.0}):
        return LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            memory_limit=memory,
            preload=[_WORKER_SETUP],
            silence_logs=logging.CRITICAL + 1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )


@contextlib.contextmanager
def _connected(cluster: "str | LocalCluster") -> Iterator[None]:
    from distributed import Client, KilledWorker
    from distributed.comm import CommClosedError

    try:
        client = Client(cluster)
    except (OSError, ValueError) as error:
        raise OSError(f"Cannot reach the scheduler at {cluster}: {error}") from error
    address = cluster if isinstance(cluster, str) else cluster.scheduler_address
    done = threading.Event()
    watcher = threading.Thread(target=_close_if_deserted, args=(client, cluster, done), daemon=True)
    lost = False
    try:
        with client:
            if not client.nthreads():
                message = f"The cluster at {address} has no workers yet. Waiting for them."
                warnings.warn(message, stacklevel=1)
            watcher.start()
            try:
                yield
            finally:
                done.set()
                lost = client.status != "running"
    except BaseException as error:
        lost |= isinstance(error, CancelledError | CommClosedError)
        if lost and isinstance(error, Exception):
            raise OSError(f"Lost the cluster at {address}, or all of its workers.") from error
        if isinstance(cluster, str) and not lost:
            _drain(address)
        if isinstance(error, KilledWorker):
            raise OSError(
                "The cluster's workers died repeatedly, most likely for lack of memory. Give them "
                "more (--memory), or lower --chunk-size."
            ) from error
        raise


def _close_if_deserted(
    client: "Client", cluster: "str | LocalCluster", done: threading.Event
) -> None:
    """End the wait for workers that have all gone. A scheduler would wait for ever."""
    limit = dask.config.get("distributed.scheduler.no-workers-timeout", None)
    seconds, last_seen = dask.utils.parse_timedelta(limit or _NO_WORKERS_TIMEOUT), None
    while not done.wait(_POLL_SECONDS):
        with contextlib.suppress(Exception):  # the main thread reports a lost scheduler
            if client.nthreads() or _is_restarting(cluster):
                last_seen = time.monotonic()
            elif last_seen is not None and time.monotonic() - last_seen > seconds:
                client.close()


def _is_restarting(cluster: "str | LocalCluster") -> bool:
    """Whether a nanny of our own is left, which brings its worker back however long that takes."""
    nannies = [] if isinstance(cluster, str) else list(cluster.workers.values())
    return any(nanny.status.name == "running" for nanny in nannies)


def _drain(address: str) -> None:
    """Wait for cancelled tasks that had begun. They could write a draft again after its removal."""
    from distributed import Client

    def is_busy(dask_worker: Any) -> bool:
        return any(task.state == "cancelled" for task in dask_worker.state.executing)

    # The error that led here is the one to report.
    with contextlib.suppress(Exception), Client(address, timeout=_DRAIN_SECONDS) as client:
        for _ in range(int(_DRAIN_SECONDS / _POLL_SECONDS)):
            time.sleep(_POLL_SECONDS)
            if not any(client.run(is_busy).values()):
                return
