"""Run the checks, print each as it ends, and exit with 1 if any failed."""

from __future__ import annotations

import argparse
import importlib
import pkgutil
import sys
import time
import traceback
from collections.abc import Iterator
from pathlib import Path

from ._check import OUT, Check

_ROW = "{:<72} {:>18} {:>12} {:>8}  {}"


def _checks_of(name: str) -> Iterator[Check]:
    """A module's checks. An error in it is one more failure, and does not stop the others."""
    try:
        module = importlib.import_module(f".{name}", __package__)
        print(f"\n{name}: {(module.__doc__ or name).splitlines()[0]}")
        print(_ROW.format("claim", "expected", "measured", "error", "verdict"), flush=True)
        yield from module.checks()
    except Exception as error:
        traceback.print_exc()
        yield Check(f"{name} runs to its end", "no error", type(error).__name__, "", False, 0.0)


def main() -> int:
    known = [
        module.name
        for module in pkgutil.iter_modules([str(Path(__file__).parent)])
        if not module.ispkg and not module.name.startswith("_")
    ]
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"any of {', '.join(known)}")
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no checks named {', '.join(unknown)}: choose from {', '.join(known)}")

    done: list[Check] = []
    for name in names:
        began = time.perf_counter()
        for check in _checks_of(name):
            verdict = "pass" if check.passed else "FAIL"
            row = _ROW.format(check.claim, check.expected, check.measured, check.error, verdict)
            print(row, flush=True)
            done.append(check)
        print(f"({time.perf_counter() - began:.0f} s)")

    failed = [check for check in done if not check.passed]
    print(
        f"\n{len(done) - len(failed)} of {len(done)} checks passed. A right program fails any of "
        f"them by chance in at most {sum(check.false_alarm for check in done):.2%} of runs. "
        f"Figures are in {OUT}."
    )
    for check in failed:
        print(f"FAIL: {check.claim}")
    return 1 if failed or not done else 0


if __name__ == "__main__":
    sys.exit(main())
