"""Opens the pickles of earlier releases, which name private modules that have since moved."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "herdabm._stepper": "herdabm.simulation.agents._stepper",
    "herdabm._compare": "herdabm.comparison",
    "herdabm._compare.statistics": "herdabm.comparison._statistics",
    "herdabm._compare.study": "herdabm.comparison._study",
    "herdabm._compare.table": "herdabm.comparison._table",
    "herdabm.fitting._estimate": "herdabm.fitting._mle",
    "herdabm.fitting._hidden": "herdabm.fitting._hmm",
}
_RENAMED = {"Estimate": "MLEResult", "Hidden": "HiddenMarkovModel"}


class _Finder:
    """Answers an old name with a module that looks everything up in the new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = importlib.import_module(_MOVED[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(new, _RENAMED.get(name) or name)


def install() -> None:
    """Be asked last, for the modules that no file provides."""
    sys.meta_path.append(_Finder())  # type: ignore[arg-type]
