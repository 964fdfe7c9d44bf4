"""The wait for the `herdabm compare` that `herdabm fit` prints, on the markets that users fit.

Each command runs in a fresh process on two cores, and writes its report. The target is a minute.
Name markets to run only those: ``python -m benchmarks.compare JPY IBM``.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from .laws import FITTED
from .measure import print_table

TARGET = 60  # seconds


def _two_cores() -> None:
    if sys.platform == "linux":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])


def _row(name: str) -> list[object]:
    a0, h = FITTED[name]
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.html")
        flags = [f"--a0={a0}", f"--h={h}", "--seed=1", f"--out={report}"]
        command = [sys.executable, "-m", "herdabm", "compare", *flags]
        start, marks = time.perf_counter(), {}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout is not None
            for line in process.stdout:
                if found := re.match("mean_n_f|long_run|A finite|Theory finds", line):
                    marks.setdefault(found[0], time.perf_counter() - start)
        total = time.perf_counter() - start
        assert process.returncode == 0
        page = report.read_text(encoding="utf-8").partition("<details>")[0]
    seconds = (f"{mark:.0f}" for mark in (*marks.values(), total))
    missing = page.count(">n/a</td>"), page.count(">out of reach</td>")
    return [name, *seconds, "yes" if total <= TARGET else "NO", *missing]


def main(names: Sequence[str] = ()) -> None:
    _two_cores()
    header = ["market", "populations", "returns", "finding", "report", "in time"]
    print_table(
        "Seconds until compare has printed each part",
        [*header, "cells without a value", "searches out of reach"],
        map(_row, names or FITTED),
    )


if __name__ == "__main__":
    main(sys.argv[1:])
