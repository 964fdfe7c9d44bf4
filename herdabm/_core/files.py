"""Writing files without ever losing the one that is already there."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from . import checks


def _claim(path: Path) -> tuple[Path, Path]:
    """Create an empty file beside the one that `path` leads to, and return both."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "cannot write a file over a folder", str(path))
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "cannot replace what is not a regular file", str(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "cannot replace a read-only file", str(path))
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        reason = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
        raise OSError(error.errno, f"cannot write the file ({reason})", str(path)) from None
    return temporary, target


def check_writable(path: Path) -> None:
    """Raise now the error that writing `path` would raise after the work."""
    _claim(path)[0].unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary name to write to. It becomes `path` only when whole and on the disk."""
    temporary, target = _claim(path)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def checked_folder(name: str, value: str | os.PathLike[str] | None) -> Path | None:
    """Check, before any work, an optional folder to write in. Only its parent must exist."""
    if value is None:
        return None
    folder = checks.path(name, value)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{name} must be a folder, and {str(folder)!r} is a file")
    check_writable(folder / "figure.pdf" if folder.exists() else folder)
    return folder
