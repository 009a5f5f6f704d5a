"""Progress bars, for loops and for dask graphs on any scheduler."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

DELAY = 1.5
"""Seconds of work before an automatic bar appears."""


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

            with dask.callbacks.Callback(start_state=start, posttask=lambda *_: bar.update()):
                return collection.compute()


def _compute_on_cluster(client: Any, collection: Any, bar: Any) -> Any:
    import dask.config
    from distributed.diagnostics.progressbar import ProgressBar

    class Feed(ProgressBar):
        def _draw_bar(self, remaining: int, all: int, **_: Any) -> None:
            bar.total = all
            bar.update(all - remaining - bar.n)

    # The constants are in the graph on purpose: the scheduler can then restore them when a worker
    # is lost, which it cannot do for scattered data.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        future = client.compute(collection)
    if not bar.disable:
        client.sync(Feed([future], scheduler=client.scheduler.address).listen)
    return future.result()
