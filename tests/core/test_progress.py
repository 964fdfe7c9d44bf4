import io
import sys
import threading
from types import SimpleNamespace

import pytest

from herdabm._core import progress


@pytest.fixture
def work(monkeypatch):
    """Go through some seconds of work on a clock of our own, away from any terminal."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "_watched", lambda: False)

    def work(seconds, *, asked=None, parts=None):
        clock.now, parts = 0.0, parts or seconds
        with progress.Progress(asked, "simulating") as bar:
            for clock.now in range(seconds):
                bar.update(clock.now * parts // seconds / parts)

    return work


def test_long_work_says_how_long_in_a_few_lines(work, capsys):
    work(3 * 3600)
    out, err = capsys.readouterr()
    lines = err.splitlines()
    assert lines[0] == "herdabm: simulating: 0% done after 5 seconds, about 3 hours left"
    assert lines[-1] == "herdabm: simulating: 78% done after 2 hours, about 39 minutes left"
    assert (len(lines), out) == (7, "")


def test_work_without_an_estimate_says_that_it_goes_on(work, capsys):
    work(60, parts=1)
    assert "still in its first part after 20 seconds" in capsys.readouterr().err


def test_short_silenced_and_inner_work_says_nothing(work, capsys):
    work(14)
    work(19, parts=1)
    work(3600, asked=False)
    with progress.worker(threading.Event()):
        work(3600)
    assert capsys.readouterr() == ("", "")


def test_a_missing_or_closed_stderr_does_not_end_the_work(work, capsys, monkeypatch):
    with io.StringIO() as closed:
        pass
    for stream in None, closed:
        monkeypatch.setattr(sys, "stderr", stream)
        work(60)
    assert not capsys.readouterr().out


def test_work_that_cannot_be_foreseen_shows_no_time_left(capsys):
    with progress.Progress(True, "solving", foreseeable=False):
        pass
    shown = capsys.readouterr().err
    assert "solving: 00:00 gone" in shown
    assert "left" not in shown
