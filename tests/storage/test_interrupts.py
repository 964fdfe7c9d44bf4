"""Ctrl-C during `save` and `load`."""

import os
import signal
import weakref

import pytest

import herdabm as hb
from herdabm._formats import netcdf

RUN = hb.simulate(hb.Market(), n_agents=5, duration=0.1, rng=1)


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A saved run. From then on, Ctrl-C comes in a finalizer, as it may under h5py."""
    RUN.save(path := tmp_path / "run.nc")
    checksum = netcdf._checksum

    def pressing(*arguments):
        result = checksum(*arguments)
        weakref.finalize(set(), signal.raise_signal, signal.SIGINT)
        return result

    monkeypatch.setattr(netcdf, "_checksum", pressing)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield path
    signal.signal(signal.SIGINT, before)


def test_it_is_never_lost_and_leaves_the_old_file(path):
    old = path.read_bytes()
    with pytest.raises(KeyboardInterrupt):
        hb.resume(RUN, duration=0.1).save(path)
    assert (path.read_bytes(), os.listdir(path.parent)) == (old, [path.name])
    with pytest.raises(KeyboardInterrupt):
        hb.load(path)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_programs_own_handler_gets_it(path):
    calls = []
    signal.signal(signal.SIGINT, lambda number, frame: calls.append(number))
    RUN.save(path)
    assert hb.load(path).counts.tolist() == RUN.counts.tolist()
    assert calls == [signal.SIGINT] * 2
