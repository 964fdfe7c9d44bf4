import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from herdabm._core import seeds


def test_threads_that_share_a_fresh_generator_get_different_seeds():
    together = threading.Barrier(4)

    class Slow(np.random.Generator):
        def bytes(self, length):
            """Hold each draw until every thread that can has looked at the state."""
            with contextlib.suppress(threading.BrokenBarrierError):
                together.wait(0.2)
            return super().bytes(length)

    with ThreadPoolExecutor(4) as pool:
        found = set(pool.map(seeds.seed_of, [Slow(np.random.PCG64(5))] * 4))
    alone = np.random.default_rng(5)
    assert found == {seeds.seed_of(alone) for _ in range(4)}
    assert len(found) == 4
