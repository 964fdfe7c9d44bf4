"""Link each code span that names something public, so that the Markdown needs no roles."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

_NAME = re.compile(r"(?:hb\.|herdabm\.)?([A-Za-z][\w.]*)(\(.*\))?", re.DOTALL)
_NO_LINKS = (nodes.reference, nodes.title, addnodes.desc_signature)


def _around(node: nodes.Node) -> Iterator[nodes.Node]:
    while node := node.parent:
        yield node


def _meant(node: nodes.Node, page: str, known: Mapping[str, Any]) -> str | None:
    """The full name of what a span names. A plain word counts only near its own module."""
    if not (found := _NAME.fullmatch(node.astext())):
        return None
    name, scopes = found[1], []
    for parent in _around(node):
        if isinstance(parent, _NO_LINKS):
            return None
        if isinstance(parent, addnodes.desc):
            signature = parent[0]
            if any(name == p[0].astext() for p in signature.findall(addnodes.desc_parameter)):
                return None
            scopes += [f"{signature['module']}.{signature['fullname']}", signature["module"]]
    scopes += [f"herdabm.{page}", "herdabm"]
    matches = [f"{scope}.{name}" for scope in scopes if f"{scope}.{name}" in known]
    if not matches and ("_" in name or not name.islower()) and len(name) > 3:
        matches = [
            full
            for full, entry in known.items()
            if full.endswith(f".{name}") and entry.objtype not in ("attribute", "property")
        ]
        return matches[0] if len(matches) == 1 else None
    return matches[0] if matches else None


def _link(app: Sphinx, tree: nodes.document, page: str) -> None:
    known = {n: o for n, o in app.env.domains["py"].objects.items() if not o.aliased}
    for types in list(tree.findall(nodes.classifier)):  # as in "model : Market or Kirman"
        words = re.split(r"\b([A-Z]\w+)", types.astext())
        types[:] = [
            (nodes.inline("", word, classes=["type"]) if i % 2 else nodes.Text(word))
            for i, word in enumerate(words)
        ]
    for node in list(tree.findall(lambda n: isinstance(n, nodes.literal | nodes.inline))):
        is_name = isinstance(node, nodes.literal) or "type" in node["classes"]
        if is_name and (name := _meant(node, page, known)):
            entry = known[name]
            link = make_refnode(app.builder, page, entry.docname, entry.node_id, node.deepcopy())
            node.parent.replace(node, link)


def setup(app: Sphinx) -> None:
    """Connect to Sphinx."""
    app.connect("doctree-resolved", _link)
