"""Write docs/api.md from the docstrings: ``make api``."""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MODULES = ("herdabm", "herdabm.analysis", "herdabm.theory", "herdabm.plots", "herdabm.mesa_model")
_LISTS = {"Parameters", "Returns", "Attributes", "Raises", "Warns", "Yields", "See Also"}


def _call(name: str, value: Any) -> str:
    """The signature without annotations, which the docstring gives in words."""
    parameters = inspect.signature(value).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    call = f"{name}{inspect.Signature(plain)}"
    return "```text\n" + textwrap.fill(call, 100, subsequent_indent="    ") + "\n```"


def _markdown(docstring: str) -> Iterator[str]:
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    yield summary.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title in _LISTS:
            items = (item.partition("\n") for item in re.split(r"\n+(?=\S)", body.strip()))
            yield "\n".join(
                f"- `{head}` {' '.join(text.split())}".strip() for head, _, text in items
            )
        else:
            yield f"```pycon\n{body.strip()}\n```" if title == "Examples" else body.strip()


def _entry(name: str, value: Any, level: int) -> Iterator[str]:
    docstring = inspect.getdoc(value) or ""
    yield f"{'#' * level} {name}"
    if "constructor is not public" not in " ".join(docstring.split()):
        yield _call(name, value)
    yield from _markdown(docstring)
    members = {k: v for k, v in vars(value).items() if inspect.isclass(value) and k[0] != "_"}
    properties = {k: inspect.getdoc(v) or "" for k, v in members.items() if isinstance(v, property)}
    if properties:
        yield "**Properties**"
        yield "\n".join(f"- `{k}` {' '.join(text.split())}" for k, text in properties.items())
    for key, member in members.items():
        if inspect.isfunction(member):
            yield from _entry(f"{name}.{key}", member, level + 1)


def page() -> str:
    """The whole reference."""
    parts = ["# API reference", "Built from the docstrings by `make api`. All else is private."]
    for module in map(importlib.import_module, MODULES):
        parts += [f"## {module.__name__}", *_markdown(inspect.getdoc(module) or "")]
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                parts += _entry(name, value, 3)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
