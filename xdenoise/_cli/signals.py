"""Turn Ctrl-C, and any signal that would end the process, into an exception that cleans up."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker
from typing import Any

_NAMES = {each.value: each.name for each in signal.Signals}
# These end no process, or cannot be caught. Nor can Python go on after a fault of the processor.
_LEFT_ALONE = {
    *("SIGCHLD", "SIGCONT", "SIGINFO", "SIGTSTP", "SIGTTIN", "SIGTTOU", "SIGURG", "SIGWINCH"),
    *("SIGKILL", "SIGSTOP", "SIGBUS", "SIGFPE", "SIGILL", "SIGSEGV"),
}
_STOPPING = [each for each in signal.valid_signals() if _NAMES.get(each) not in _LEFT_ALONE]
# Seconds that one step of the clean-up may take. Slurm kills a job 30 s after it asks it to end.
_PATIENCE = 10


class Stopped(KeyboardInterrupt):
    """A signal asked the process to end."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.name = _NAMES.get(number, f"signal {number}")


@contextlib.contextmanager
def _handled(handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Handle the signals, except those that are ignored, as under `nohup`."""
    before = {}
    if threading.current_thread() is threading.main_thread():  # no other thread gets signals
        for number in _STOPPING:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                before[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


@contextlib.contextmanager
def raising() -> Iterator[None]:
    """Raise `Stopped` at a signal, and again whenever the clean-up is stuck.

    An exception that arrives at an arbitrary line can leave a file's lock held, or be swallowed.
    """
    received: list[int] = []
    timers: list[threading.Timer] = []

    def stop(number: int, _: Any) -> None:
        received.append(number)
        repeat = getattr(signal, "pthread_kill", lambda _, each: signal.raise_signal(each))
        timers.append(threading.Timer(_PATIENCE, repeat, [threading.get_ident(), number]))
        timers[-1].daemon = True
        timers[-1].start()
        raise Stopped(number)

    with _handled(stop):
        try:
            yield
        except Exception as error:
            if received:  # the error is only a consequence
                raise Stopped(received[0]) from error
            raise
        finally:
            for timer in timers:
                timer.cancel()


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Hold the signals back during a step that must not be left half done."""
    received: list[int] = []
    with _handled(lambda number, _: received.append(number)):
        yield
    if received:
        signal.raise_signal(received[0])


@contextlib.contextmanager
def hidden_from_children() -> Iterator[None]:
    """Keep Ctrl-C from the processes started here, which this process stops in good order.

    A terminal sends it to all of them, and each would print a traceback.
    """
    with postponed(), contextlib.ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):  # not on Windows
            resource_tracker.ensure_running()  # starting it later would clear the mask
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield
