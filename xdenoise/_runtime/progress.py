"""Progress bars, for loops and for dask graphs on any scheduler."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

DELAY = 1.5
"""Seconds of work before an automatic bar appears: a shorter wait needs no explaining."""
_config_lock = threading.Lock()


def _is_watched() -> bool:
    """Whether a person sees what is printed: in a terminal or a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())


def active_client() -> Any:
    """Return the `distributed` client that dask would compute on, or None."""
    import dask.base

    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


@dataclass(frozen=True)
class Progress:
    """The user's `progress` argument: None for automatic, or forced on or off."""

    shown: bool | None

    def __post_init__(self) -> None:
        if self.shown not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, got {self.shown!r}.")

    @property
    def _enabled(self) -> bool:
        return _is_watched() if self.shown is None else self.shown

    def bar(self, description: str, **options: Any) -> Any:
        """Return a tqdm bar, which does nothing if bars are off."""
        # The text bar works in notebooks too. The widget one needs ipywidgets, and leaves an
        # empty output behind even when the delay hides it.
        from tqdm import tqdm

        return tqdm(
            desc=description,
            disable=not self._enabled,
            delay=0 if self.shown else DELAY,
            leave=bool(self.shown),
            **options,
        )

    def track(self, steps: range, description: str) -> Iterable[int]:
        """Iterate over `steps` under a bar."""
        return self.bar(description, iterable=steps) if self._enabled else steps

    def compute(self, collection: Any, description: str) -> Any:
        """Compute a dask collection under a bar that counts its tasks."""
        import dask.callbacks

        client = active_client()
        with self.bar(description, unit="task") as bar:
            if client is not None:
                return _compute_on_cluster(client, collection, bar)
            if bar.disable:
                return collection.compute()

            def start(graph: Any, state: dict[str, Any]) -> None:
                bar.total = len(state["ready"]) + len(state["waiting"])

            # Passed, not registered, since the registry is shared with the user's other threads.
            ours = (None, start, None, lambda *_: bar.update(), None)
            return collection.compute(callbacks=[*dask.callbacks.Callback.active, ours])

    def collect(self, results: Any, description: str) -> list[Any]:
        """Compute a dask array with one object in each chunk. No worker keeps a finished one."""
        client = active_client()
        if client is None or results.size == 1 or _in_worker_task():
            return list(self.compute(results, description))
        from distributed import as_completed

        found = {}
        with (
            self.bar(description, total=results.size, unit="part") as bar,
            _running(client, results) as (_, futures),
        ):
            for future in as_completed(futures):
                (found[future.key],) = future.result()
                future.release()
                bar.update()
        return [found[key] for key in sorted(found)]


def _compute_on_cluster(client: Any, collection: Any, bar: Any) -> Any:
    from distributed.diagnostics.progressbar import ProgressBar

    class Feed(ProgressBar):
        def _draw_bar(self, remaining: int, all: int, **_: Any) -> None:
            bar.total = all
            bar.update(all - remaining - bar.n)

    with _running(client, collection) as (running, futures):
        if not bar.disable and not _in_worker_task():
            client.sync(Feed(futures, scheduler=client.scheduler.address).listen)
        # Unlike a future's `result`, this gives up the worker's thread while it waits in a task.
        return running.compute()


@contextmanager
def _running(client: Any, collection: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Start a collection on the cluster, and yield it and its futures."""
    import dask.config
    from distributed import futures_of

    # The constants are in the graph on purpose: the scheduler can then restore them when a worker
    # is lost, which it cannot do for scattered data. Without the lock, one thread could restore
    # what another had set.
    quiet = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
    with _config_lock, dask.config.set(quiet):
        running = client.persist(collection)
    try:
        yield running, futures_of(running)
    finally:
        for future in futures_of(running):
            future.release()  # after Ctrl-C, the traceback would keep the work alive


def _in_worker_task() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True
