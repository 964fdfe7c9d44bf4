"""The sheets of a workbook, as text.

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

from ._cells import Stored, plain
from ._names import listing

MAX_CELLS = 20_000_000
_SECONDS = 300


def read_sheets(data: bytes, sheet: str | int | None) -> dict[str, list[list[str]]]:
    """The rows of one worksheet, or of every visible one."""
    if importlib.util.find_spec("python_calamine") is None:
        raise ImportError(
            "reading a workbook needs python-calamine: install herdabm with the extra [excel]",
            name="python_calamine",
        )
    script = Path(__file__).with_name("_workbook_process.py")
    try:
        process = subprocess.run(
            # -P keeps the modules beside the script from hiding the standard library's.
            [sys.executable, "-P", script, json.dumps([sheet, MAX_CELLS])],
            input=data,
            capture_output=True,
            timeout=_SECONDS,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"the workbook did not open in {_SECONDS} s: save it as CSV") from None
    if process.returncode:
        raise ValueError("the workbook is damaged, or too large to open: save the sheet as CSV")
    # A start-up hook of the environment may have printed lines before the answer.
    answer = json.loads(process.stdout.rpartition(b"\n")[2])
    if "error" in answer:
        raise ValueError(f"the workbook cannot be read ({answer['error']}): save it as CSV")
    if "too_large" in answer:
        raise ValueError(
            f"the workbook is over the limit of {MAX_CELLS:,} cells, empty ones included: pass "
            "sheet=, or save the sheet as CSV"
        )
    if sheet is not None and not answer["sheets"]:
        raise ValueError(
            f"sheet={sheet!r} is not in the workbook: it has {listing(answer['names'])}"
        )
    return {
        name: [list(map(_text, row)) for row in rows] for name, rows in answer["sheets"].items()
    }


def _text(cell: str | float) -> str:
    if isinstance(cell, str):
        return cell if cell.isascii() else plain(cell).strip()
    return Stored(repr(cell).removesuffix(".0"))
