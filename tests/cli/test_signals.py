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
