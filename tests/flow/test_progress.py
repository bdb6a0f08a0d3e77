"""Progress repeats on a terminal, and never in a log."""

import sys
import threading

import pytest

from beamdsp import waiting
from beamdsp.commands.console import slow_load_progress


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_slow_step_repeats_its_line_only_on_a_terminal(monkeypatch, capsys, is_terminal):
    asked = threading.Semaphore(0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: asked.release() or is_terminal)
    monkeypatch.setattr(waiting, "FIRST_SECONDS", 0)
    monkeypatch.setattr(waiting, "LATER_SECONDS", 0.01)
    with slow_load_progress(), waiting.patiently("sizing"):
        assert asked.acquire(timeout=60)
    assert (capsys.readouterr().err.count("still sizing") > 1) == is_terminal


def test_no_bar_is_drawn_into_a_log_that_asks_for_colour(cli, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert cli("cosim", "tune_notch", "--on", "c", "--samples", 20).err == ""
