"""The folder that keeps a study's finished replicas. docs/clusters.md describes its format."""

from __future__ import annotations

import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._core import checks, files, seeds
from .._version import __version__
from ..models import keywords, kind_of
from ._family import Draws, digest
from ._replica import Summary
from ._study import SDE, Study

_FORMAT, _VERSIONS = "herdabm comparison checkpoint", (1, 2)
_MANIFEST = "study.json"
_ADVICE = "Use another folder, or the same arguments"


def stored_seed(path: Path) -> int | None:
    """The seed of the study in a folder, if there is one."""
    arguments = _stored_arguments(path)
    return None if arguments is None else seeds.from_text(arguments["rng"])


class Folder:
    """A checkpoint folder, made for `study` or checked to be its own."""

    def __init__(self, path: Path, study: Study, draws: Draws) -> None:
        self._path, self._draws = path, draws
        arguments = _arguments(study)
        self._identity = json.dumps(arguments, sort_keys=True)
        stored = _stored_arguments(path)
        if stored is None:
            path.mkdir(parents=True, exist_ok=True)
            version = 1 if study.is_plain else 2  # the earliest that can hold the study
            manifest = {"format": _FORMAT, "version": version, "herdabm": __version__}
            with files.replacing(path / _MANIFEST) as temporary:
                temporary.write_text(json.dumps(manifest | {"arguments": arguments}, indent=1))
        elif stored != arguments:
            names = [key for key in (*arguments, *stored) if stored.get(key) != arguments.get(key)]
            # A graph or weights can change the default duration, and a seed changes the graphs.
            name = names[0]
            if "agents" in names and set(names) <= {"agents", "duration"}:
                raise ValueError(
                    f"checkpoint {str(path)!r} holds another study, with another graph or other "
                    f"weights. {_ADVICE}"
                )
            raise ValueError(
                f"checkpoint {str(path)!r} holds another study, with {name}="
                f"{_show(stored.get(name))} instead of {_show(arguments.get(name))}. {_ADVICE}"
            )

    def check_writable(self) -> None:
        """Raise now the error that keeping a replica would raise."""
        files.check_writable(self._path / "replica.npz")

    def load(self, index: int, level: float) -> Summary | None:
        """A replica's summary, or None if it has yet to be simulated."""
        file = self._file(index, level)
        try:
            with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                summary = dict(archive)
            stamp = summary.pop("stamp").tobytes()
        except FileNotFoundError:
            return None
        except PermissionError:
            raise
        except Exception:  # zipfile, zlib and NumPy each have several errors for damage
            warnings.warn(f"{file} is damaged, and is simulated again", stacklevel=2)
            return None
        if stamp != self._stamp(index, level):
            cause = ", or had another graph or other weights" * ((index, level) in self._draws)
            raise ValueError(f"{file} is from another study or another replica{cause}: remove it")
        return summary

    def save(self, index: int, level: float, summary: Summary) -> None:
        """Keep a summary, whole or not at all."""
        file = self._file(index, level)
        stamp = np.frombuffer(self._stamp(index, level), np.uint8)
        arrays: dict[str, Any] = {"stamp": stamp, **summary}
        with files.replacing(file) as temporary, temporary.open("wb") as stream:
            np.savez_compressed(stream, **arrays)

    def _file(self, index: int, level: float) -> Path:
        name = "sde" if level == SDE else f"n{level}" if level > 0 else f"langevin{-level}"
        return self._path / f"{name}-{index:05}.npz"

    def _stamp(self, index: int, level: float) -> bytes:
        """Ties a file to its study, name and agents, even if it is copied or two studies race."""
        agents = self._draws.get((index, level))
        text = self._identity + self._file(index, level).name + (digest(agents) if agents else "")
        return hashlib.sha256(text.encode()).digest()


def _arguments(study: Study) -> dict[str, Any]:
    model = study.model
    return {
        "model": kind_of(model),
        **keywords(model),
        "n_agents": list(study.n_agents),
        "duration": study.duration,
        "limit": study.limit,
        "rng": seeds.to_text(study.seed),
    } | ({"agents": list(study.family.digests)} if study.family else {})


def _show(value: object) -> str:
    return value[:60] if isinstance(value, str) else checks.show(value)


def _stored_arguments(path: Path) -> dict[str, Any] | None:
    if path.exists() and not path.is_dir():
        raise ValueError(f"checkpoint must be a folder, and {str(path)!r} is a file")
    file = path / _MANIFEST
    foreign = ValueError(f"{file} is damaged, or is not a herdabm checkpoint: use another folder")
    try:
        manifest = json.loads(file.read_bytes())
    except FileNotFoundError:
        return None
    except (ValueError, RecursionError):
        raise foreign from None
    if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
        raise foreign
    if manifest.get("version") not in _VERSIONS:
        raise ValueError(
            f"{file} has format version {checks.show(manifest.get('version'))}, and herdabm "
            f"{__version__} reads up to {_VERSIONS[-1]}: upgrade herdabm, or use another folder"
        )
    arguments = manifest.get("arguments")
    if not isinstance(arguments, dict) or not isinstance(arguments.get("rng"), str):
        raise foreign
    return arguments
