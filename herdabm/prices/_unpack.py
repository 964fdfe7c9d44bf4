"""From a path to bytes, through any compression, and from bytes to text."""

import bz2
import gzip
import io
import json
import lzma
import re
import stat
import zipfile
import zlib
from pathlib import Path
from typing import Any

from .._core import checks
from ._names import listing

MAX_BYTES = 500_000_000
_MAX_LAYERS = 3
_STREAMS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("a gzip file", gzip),
    b"BZh": ("a bzip2 file", bz2),
    b"\xfd7zXZ\x00": ("an xz file", lzma),
}
_DAMAGE: tuple[type[Exception], ...] = (OSError, EOFError, MemoryError, OverflowError, RuntimeError)
_DAMAGE += (zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE_SUFFIX = re.compile(r"\.(csv|tsv|xls[xmb]?|ods|parquet|feather|arrow|dta|gz|zip)$", re.I)
# What a text starts with if it is no table.
_NOT_TABLES = {
    r"%pdf|.{0,19}\0": "neither text nor a workbook: save it as CSV, or for text pass encoding=",
    r"<(!doctype|html|\?xml|table|head)": "a web page or XML, as a failed download is: get the CSV",
    r'(\[\s*)?\{\s*"|\[\s*\[': "JSON: save it as CSV",
}
ASSUMED_ENCODING = "cp1252 (assumed)"


def unpack(path: Path) -> tuple[bytes, list[str]]:
    """The innermost file, by content and not by name, and the layers around it from the inside."""
    status = path.stat()
    # Opening a pipe or a device could wait for ever.
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise ValueError(f"this is {kind}, not a file")
    _check_size(status.st_size)
    data, layers = _read(path.open("rb")), list[str]()
    while len(layers) <= _MAX_LAYERS:
        try:
            layer, stream = _open(data)
            if stream is None:
                return data, layers
            data, layers = _read(stream), [layer, *layers]
        except _DAMAGE as error:
            raise ValueError(f"the file is damaged and cannot be unpacked ({error})") from None
    raise ValueError(f"the file is packed more than {_MAX_LAYERS} times: unpack it")


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"the file, unpacked, is over the limit of {MAX_BYTES / 1e6:g} MB: split it"
        )


def _read(stream: Any) -> bytes:
    """Read in pieces, because a compressed stream does not say truly how long it is."""
    buffer = io.BytesIO()
    with stream:
        while piece := stream.read(2**22):
            _check_size(buffer.tell() + len(piece))
            buffer.write(piece)
    return buffer.getvalue()


def _open(data: bytes) -> tuple[str, Any]:
    """The outer layer, and a stream of what it holds, or None."""
    for magic, (layer, module) in _STREAMS.items():
        if data.startswith(magic):
            return layer, module.open(io.BytesIO(data))
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "", None
    archive = zipfile.ZipFile(io.BytesIO(data))
    if not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
        _check_size(sum(info.file_size for info in archive.infolist()))
        return "", None
    names = [n for n in archive.namelist() if not re.search(r"(^|/)(__MACOSX/|\.[^./]|$)", n)]
    # Vendors pack a licence or a report beside the table.
    names = list(filter(_TABLE_SUFFIX.search, names)) or names
    if not names:
        raise ValueError("the zip archive is empty")
    if len(names) > 1:
        raise ValueError(f"the archive has several files, {listing(names)}: unpack the one to read")
    info = archive.getinfo(name := names[0])
    if info.flag_bits & 1:
        raise ValueError(f"{name!r} is protected by a password: unpack it first")
    # For its other methods, zipfile does not bound what one read unpacks.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name!r} is packed by a method other than deflate: unpack it first")
    return f"member {name!r} of a zip archive", archive.open(info)


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    if data.startswith(b"\x89HDF"):
        raise ValueError("the file is NetCDF or HDF5, no table: open a saved run with herdabm.load")
    checks.memory(8 * len(data), "reading it", "split the file")
    name = encoding or _unicode_encoding(data)
    try:
        text = data.decode(name)
    except UnicodeError as error:
        if encoding or name != "utf-8":
            raise ValueError(f"the file is not {name} text ({error}): check encoding=") from None
        # Code pages agree on digits and punctuation, so a wrong guess spoils only names.
        text, name = data.decode("cp1252", errors="replace"), ASSUMED_ENCODING
    for start, kind in _NOT_TABLES.items():
        if re.match(start, text[:200].lstrip("\ufeff \t\r\n"), re.IGNORECASE | re.DOTALL):
            raise ValueError(f"the file is {kind}")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} has a NUL character, so the file is damaged or is not text")
    return text, name


def _unicode_encoding(data: bytes) -> str:
    # Without a byte order mark, UTF-16 shows in the zero half of every ASCII character.
    start = data[:1000]
    for name, half in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 0.4 * len(start) < half.count(0) == start.count(0) and 0xFE not in start[:2]:
            return name
    return name if (name := json.detect_encoding(data)) in ("utf-16", "utf-32") else "utf-8"
