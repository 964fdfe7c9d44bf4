"""Parquet, Feather and Stata files, which pyarrow and pandas open, as cells like any other's."""

from __future__ import annotations

import decimal
import importlib.util
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._core import checks
from ._cells import Stored, plain
from ._grid import MAX_LINES, Row, check_columns, sample_of

_MAGIC = {
    "Parquet": rb"PAR1",
    "Feather": rb"ARROW1|FEA1",
    # Before version 13: the format's number, the byte order, and a 1.
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
}


class _LimitError(ValueError):
    """A refusal of ours, among the many errors that a damaged file raises."""


@dataclass(frozen=True)
class Frame:
    """A table whose file has names and types for its columns."""

    data: pd.DataFrame
    unit: ClassVar[str] = "row"

    @property
    def headings(self) -> list[list[str]]:
        """A row for each level of the names."""
        names = self.data.columns
        return [[str(name) for name in names.get_level_values(n)] for n in range(names.nlevels)]

    def sample(self) -> list[Row]:
        """The first rows."""
        size = len(sample_of((0, self.headings[0]) for _ in range(len(self.data))))
        columns = [_texts(column) for _, column in self.data.head(size).items()]
        return list(enumerate(map(list, zip(*columns, strict=True)), 1))

    def column(self, position: int) -> list[str]:
        """Every cell of a column."""
        return _texts(self.data.iloc[:, position])


def kind_of(data: bytes) -> str | None:
    """The name of the format, if it is one of these."""
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, data[:16])), None)


def read_frame(data: bytes, kind: str) -> Frame:
    """Open a file of that kind."""
    if kind != "Stata" and importlib.util.find_spec("pyarrow") is None:
        raise ImportError(
            f"reading {kind} needs pyarrow: install herdabm with the extra [parquet]",
            name="pyarrow",
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = _stata(data) if kind == "Stata" else _arrow(data, kind)
    except _LimitError:
        raise
    except Exception as error:
        raise ValueError(f"the {kind} file is damaged and cannot be read ({error})") from None
    # What pandas numbered by itself is no column.
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    if frame.empty:
        raise ValueError("the file is empty")
    return Frame(frame)


def _check_size(n_rows: int, n_columns: int) -> None:
    try:
        check_columns(n_columns)
        if n_rows > MAX_LINES:
            raise ValueError(f"the file is over the limit of {MAX_LINES:,} rows: split it")
        checks.memory(n_rows * (500 + 16 * n_columns), "reading it", "split the file")
    except ValueError as error:
        raise _LimitError(error) from None


def _stata(data: bytes) -> pd.DataFrame:
    try:
        frame = pd.read_stata(io.BytesIO(data))
    except ValueError:  # two values share a label
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    _check_size(*frame.shape)
    return frame


def _arrow(data: bytes, kind: str) -> pd.DataFrame:
    """Sizes are checked before unpacking, since a few kilobytes can hold a billion rows."""
    import pyarrow as pa
    from pyarrow import feather, parquet

    source = pa.BufferReader(data)
    if kind == "Parquet":
        file = parquet.ParquetFile(source)
        _check_size(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    elif data.startswith(b"FEA1"):  # the first version, which is never packed
        table = feather.read_table(source)
        _check_size(*table.shape)
    else:
        file, batches, n_rows = pa.ipc.open_file(source), [], 0
        for n in range(file.num_record_batches):
            batches.append(file.get_batch(n))
            n_rows += len(batches[-1])
            _check_size(n_rows, len(file.schema))
        table = pa.Table.from_batches(batches, file.schema)
    table.validate(full=True)
    return table.to_pandas()


def _texts(column: pd.Series) -> list[str]:
    """A column as a text file would have it, with an empty cell for what is missing."""
    write: Callable[[Any], str] = _text
    values: Any = column
    if isinstance(column.dtype, pd.PeriodDtype):
        values = column.dt.to_timestamp()
    if values.dtype.kind == "m":
        values = (pd.Timestamp(0) + values).dt.time
    if values.dtype.kind == "M":
        values, write = values.astype(str), str
    elif values.dtype.kind in "iuf":
        # The shortest text of a 32-bit 50.13 is "50.13", which as 64 bits is 50.130001068.
        short = getattr(values.dtype, "numpy_dtype", values.dtype) == np.float32
        values, write = (
            values.to_numpy("float32", na_value=0) if short else values.tolist(),
            _number,
        )
    gaps = column.isna().tolist()
    return ["" if gap else write(value) for value, gap in zip(values, gaps, strict=True)]


def _number(value: Any) -> str:
    return Stored(str(value).removesuffix(".0"))


def _text(value: Any) -> str:
    if isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool):
        return _number(value)
    text = " ".join(
        (value.decode(errors="replace") if type(value) is bytes else str(value)).split()
    )
    return text if text.isascii() else plain(text)
