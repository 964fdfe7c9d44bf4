"""The sheets of a workbook.

calamine aborts its process on a damaged workbook, or on two cells very far apart, and no
``except`` catches that. So it runs in a process of its own.
"""

from __future__ import annotations

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

from ._names import listing

MAX_CELLS = 20_000_000
_SECONDS = 300


def run_apart(arguments: list[str], data: bytes, noun: str) -> bytes:
    """What another Python prints, given `data`."""
    try:
        return subprocess.run(
            # -P keeps the modules beside a script from hiding the standard library's.
            [sys.executable, "-P", *arguments],
            input=data,
            capture_output=True,
            check=True,
            timeout=_SECONDS,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
        ).stdout
    except subprocess.SubprocessError:
        raise ValueError(f"the {noun} is damaged, or too large to open: save it as CSV") from None


def read_sheets(data: bytes, sheet: str | int | None) -> dict[str, pd.DataFrame]:
    """The cells of one worksheet, or of every visible one."""
    if importlib.util.find_spec("python_calamine") is None:
        raise ImportError(
            "reading a workbook needs python-calamine: install herdabm with the extra [excel]",
            name="python_calamine",
        )
    script = Path(__file__).with_name("_workbook_process.py")
    output = run_apart([str(script), json.dumps([sheet, MAX_CELLS])], data, "workbook")
    # A start-up hook of the environment may have printed lines before the answer.
    answer = json.loads(output.rpartition(b"\n")[2])
    if isinstance(answer, str):
        raise ValueError(f"the workbook cannot be read ({answer}): save the sheet as CSV")
    names, sheets = answer
    if sheet is not None and not sheets:
        raise ValueError(f"sheet={sheet!r} is not in the workbook: it has {listing(names)}")
    return {name: pd.DataFrame(rows, dtype=object) for name, rows in sheets.items()}
