import gc
import os
import signal

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

# For pytest-xdist's workers and other children: their BLAS threads would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
matplotlib.use("Agg")
# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all that was imported


@pytest.fixture
def no_pictures(monkeypatch):
    """Reports build their figures, but do not render them, which is most of a report's cost."""
    monkeypatch.setattr("herdabm.report._page._image", lambda *_: "<img>")
