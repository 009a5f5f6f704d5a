import contextlib
import signal
import time

import pytest

from xdenoise._cli import signals


def test_a_stuck_clean_up_is_interrupted_again(monkeypatch):
    monkeypatch.setattr(signals, "_PATIENCE", 0.05)

    def swallow_the_signal_and_hang():
        with contextlib.suppress(signals.Stopped):
            signal.raise_signal(signal.SIGTERM)
        time.sleep(5)

    with pytest.raises(signals.Stopped), signals.raising():
        swallow_the_signal_and_hang()


def test_a_postponed_signal_arrives_after_the_step():
    finished = []

    def step():
        with signals.postponed():
            signal.raise_signal(signal.SIGTERM)
            finished.append(True)

    with pytest.raises(signals.Stopped), signals.raising():
        step()
    assert finished


@pytest.mark.parametrize("name", ["SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGABRT"])
def test_any_signal_that_would_end_the_process_is_raised(name):
    number = getattr(signal, name)
    before = signal.signal(number, lambda *_: None)  # a job in the background ignores some
    with pytest.raises(signals.Stopped) as stop, signals.raising():
        signal.raise_signal(number)
    signal.signal(number, before)
    assert stop.value.name == name


def test_resizing_the_terminal_stops_nothing():
    before = signal.getsignal(signal.SIGWINCH)
    with signals.raising():
        assert signal.getsignal(signal.SIGWINCH) == before
