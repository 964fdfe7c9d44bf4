"""Parquet, Feather and Stata files, which pyarrow and pandas open."""

import io
import warnings

import pandas as pd

from ._grid import check_size
from ._workbook import require, run_apart

MAGIC = {
    "Parquet": rb"PAR1",
    "Feather": rb"ARROW1|FEA1",
    # Before version 13: the format's number, the byte order, and a 1.
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
}
# These are opened as %tc and %td, so that they are found as times, and then refused.
_UNDATED = {
    "%tC": "Stata's %tC format, which counts leap seconds: convert it there with cofC()",
    "%tb": "Stata's %tb format, which needs its business calendar: convert it there with dofb()",
}
_RENEW = (
    "import sys; from pyarrow import BufferReader, feather;"
    "table = feather.read_table(BufferReader(sys.stdin.buffer.read())); table.validate(full=True);"
    "feather.write_feather(table, sys.stdout.buffer)"
)


def read_frame(data: bytes, kind: str) -> pd.DataFrame:
    """Open a file of that kind."""
    if kind != "Stata":
        require("pyarrow", kind, "parquet")
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = _stata(data) if kind == "Stata" else _arrow(data, kind)
    except Exception as error:
        raise ValueError(f"the {kind} file is damaged or too large ({error})") from None
    check_size(*frame.shape)
    # What pandas numbered by itself is no column.
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    if frame.empty:
        raise ValueError("the file is empty")
    return frame


def _stata(data: bytes) -> pd.DataFrame:
    """The table, with the fault of each column that only Stata can date in its `attrs`."""
    with pd.io.stata.StataReader(io.BytesIO(data)) as reader:
        # pandas has no public way to the formats, and takes "%-td", a date set left, for a number.
        names, formats = list(reader.variable_labels()), reader._fmtlist  # noqa: SLF001
        kinds = [form.replace("%-", "%")[:3] for form in formats]
        formats[:] = ["%td" if kind == "%tb" else kind.lower() for kind in kinds]
        labels = reader.value_labels().values()
        frame = reader.read(convert_categoricals=all(len({*v.values()}) == len(v) for v in labels))
    frame.attrs["undated"] = dict(zip(names, map(_UNDATED.get, kinds), strict=True))
    return frame


def _arrow(data: bytes, kind: str) -> pd.DataFrame:
    from pyarrow import BufferReader, dataset, feather, parquet, py_buffer

    # pyarrow can crash on a damaged file of Feather's first version, so another process renews it.
    if data.startswith(b"FEA1"):
        data = b"".join(run_apart(["-c", _RENEW], data, "table").partition(b"ARROW1")[1:])
    # A few kilobytes can hold a billion rows.
    form = dataset.ParquetFileFormat() if kind == "Parquet" else dataset.IpcFileFormat()
    file = form.make_fragment(py_buffer(data))
    check_size(file.count_rows(), len(file.physical_schema))
    table = (parquet if kind == "Parquet" else feather).read_table(BufferReader(data))
    table.validate(full=True)
    return table.to_pandas()
