"""The table in a workbook.

calamine aborts its process on a damaged workbook, or on two cells very far apart, and no
``except`` catches that. So it runs in a process of its own.
"""

import contextlib
import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

from ._grid import from_frame
from ._layout import Table, find_table
from ._names import listing

WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # other archives are unpacked by now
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


def require(module: str, kind: str, extra: str) -> None:
    """Refuse a kind of file whose library is not installed."""
    if importlib.util.find_spec(module) is None:
        advice = f"install herdabm with the extra [{extra}]"
        raise ImportError(f"reading {kind} needs {module}: {advice}", name=module)


def read_table(data: bytes, sheet: str | int | None, layout: str | None) -> tuple[Table, str]:
    """The table of that sheet, or of the one visible sheet with a series, and where it is."""
    require("python_calamine", "a workbook", "excel")
    script = Path(__file__).with_name("_workbook_process.py")
    output = run_apart([str(script), json.dumps([sheet, MAX_CELLS])], data, "workbook")
    # A start-up hook of the environment may have printed lines before the answer.
    answer = json.loads(output.rpartition(b"\n")[2])
    if isinstance(answer, str):
        raise ValueError(f"the workbook cannot be read ({answer}): save the sheet as CSV")
    names, sheets = answer
    if sheet is not None and not sheets:
        raise ValueError(f"sheet={sheet!r} is not in the workbook: it has {listing(names)}")
    tables = {}
    for name, rows in sheets.items():
        with contextlib.suppress(*[ValueError] if len(sheets) > 1 else []):
            tables[name] = find_table(from_frame(pd.DataFrame(rows, dtype=object), layout))
    if not tables:
        raise ValueError(f"no sheet has both times and prices: {listing(list(sheets))}")
    name, *rivals = [name for name in tables if _is_series(tables[name])] or tables
    if rivals:
        raise ValueError(f"several sheets hold a table, {listing([name, *rivals])}: pass sheet=")
    table, source = tables.pop(name), f"sheet {name!r} of a workbook"
    return table, source + f" with no series in {listing(list(tables))}" * bool(tables)


def _is_series(table: Table) -> bool:
    """Whether it is more than a cover, whose few rows each begin with words of their own."""
    for column in table.columns:
        size = len(set(column.sample) - {""})
        if column.is_dated or (column.kind == "text" and size == len(column.sample)):
            return column.is_dated and size > 2
    return len(table.columns[0].sample) > 2
