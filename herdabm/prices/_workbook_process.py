"""A script that turns the workbook on its standard input into JSON. It imports nothing of ours."""

import contextlib
import io
import json
import sys
from typing import Any

_MAX_MEMORY = 4 * 2**30


def _cell(value: Any) -> Any:
    text = str(value).strip().removesuffix(" 00:00:00")
    return value if isinstance(value, int | float) else text or None


def _read(data: bytes, wanted: str | int | None, max_cells: int) -> Any:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in worksheets]
    if wanted is None:
        chosen = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
    elif isinstance(wanted, int):
        chosen = names[wanted : wanted + 1]
    else:
        chosen = [name for name in names if name.casefold() == wanted.casefold()]
    sheets, n_cells = {}, 0
    for name in chosen:
        sheet = book.get_sheet_by_name(name)
        n_cells += sheet.height and (sheet.total_height + 1) * (sheet.total_width + 1)
        if n_cells > max_cells:
            return f"over the limit of {max_cells:,} cells with the empty ones, so pass sheet="
        # The empty margin stays so that rows keep the numbers that a spreadsheet shows.
        rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
        sheets[name] = [list(map(_cell, row)) for row in rows]
    return names, sheets


if __name__ == "__main__":
    if sys.platform != "win32":
        import resource

        for limit, size in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, _MAX_MEMORY)):
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(limit, (size, size))
    try:
        answer = _read(sys.stdin.buffer.read(), *json.loads(sys.argv[1]))
    except Exception as error:
        answer = str(error) or type(error).__name__
    sys.stdout.write(json.dumps(answer))
