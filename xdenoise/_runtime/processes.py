"""Many small fits on all cores. They spend their time in Python, so threads would only queue."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from xdenoise._runtime.threads import single_threaded_blas

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

WORTH_SECONDS = 2.0
"""Less work than this is done before further processes have imported their libraries."""
_TRIAL_SECONDS = 0.1
"""The items that are timed take this long, after a first one that pays for the imports."""


def map_in_order(
    prepare: Callable[[_Item], Callable[[], _Result]], items: Sequence[_Item]
) -> Iterator[_Result]:
    """Yield `prepare(item)()` for each item. Only what `prepare` returns goes to another process.

    It starts in this process, and hands over the rest if that would take long. There are as many
    processes as BLAS was allowed threads, so `OMP_NUM_THREADS` limits them, and so does a worker
    of `distributed`. They never import the user's script, which therefore needs no main guard.
    """
    with single_threaded_blas() as allowed:
        seconds = 0.0
        for done, item in enumerate(items):
            left = len(items) - done
            timed = seconds > _TRIAL_SECONDS
            if allowed > 1 and left > 1 and timed and seconds / (done - 1) * left > WORTH_SECONDS:
                yield from _in_processes(map(prepare, items[done:]), allowed)
                return
            start = time.perf_counter()
            result = prepare(item)()
            seconds += (time.perf_counter() - start) * bool(done)
            yield result


def _in_processes(calls: Iterator[Callable[[], _Result]], count: int) -> Iterator[_Result]:
    from joblib import Parallel, delayed

    pool = Parallel(count, return_as="generator", max_nbytes=None)
    return pool(delayed(_on_one_thread)(call) for call in calls)


def _on_one_thread(call: Callable[[], _Result]) -> _Result:
    with single_threaded_blas():
        return call()
