"""The builder of every HTML report: one file, with no script and nothing to fetch.

This module is private. All text given to a `Page` is plain, and is escaped here.
"""

from __future__ import annotations

import base64
import contextlib
import html
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._core import checks, files
from .._version import __version__
from . import theme

_DPI = 170
_WIDE = 6.5  # inches; a wider figure takes a row to itself
_TONES = ("good", "bad", "muted")
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}\N{INFINITY}<>\[( ]*(\d|\N{INFINITY}|$)")
_CSS = """
:root { color-scheme: light; }
body { margin: 0 auto; max-width: 62rem; padding: 1.5rem 1rem 3rem; color: #1c1e21;
  background: #fff; font: 1rem/1.55 system-ui, -apple-system, "Segoe UI", sans-serif; }
h1 { font-size: 1.7rem; line-height: 1.2; margin: .5rem 0 1rem; }
h2 { font-size: 1.2rem; margin: 2.4rem 0 .6rem; padding-top: .8rem; border-top: 1px solid #e3e5e8; }
h1, h2, p, li, dd, figcaption { overflow-wrap: anywhere; }
p, ul, figcaption { max-width: 48rem; }
p.lead { font-size: 1.1rem; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; padding: .6rem .8rem; background: #f5f6f7;
  font-size: .8rem; }
li { margin: .3rem 0; }
figure { margin: 1.4rem 0; }
figcaption { color: #555b63; font-size: .9rem; margin-top: .5rem; }
.panels { display: grid; gap: .8rem 1.5rem; grid-template-columns: 1fr 1fr; }
.panels img { width: 100%; height: auto; }
.panels img.wide { grid-column: 1 / -1; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .7rem; text-align: left; vertical-align: top; }
th { border-bottom: 2px solid #c9cdd2; vertical-align: bottom; }
td { border-bottom: 1px solid #eceef0; }
th.part { padding-top: .9rem; border-bottom-width: 1px; }
small { font-size: .85em; font-weight: 400; }
details { margin: 1rem 0; }
summary { cursor: pointer; color: #0072b2; overflow-wrap: anywhere; }
details h2 { margin-top: 1.2rem; }
td.prose { min-width: 9rem; }
.number { text-align: right; }
td.number { white-space: nowrap; }
.good { color: #00694b; background: #e6f5ef; }
.bad { color: #a13c00; background: #fdeee3; font-weight: 600; }
.muted { color: #666c74; }
dl { display: grid; grid-template-columns: fit-content(40%) 1fr; gap: .2rem 1.2rem;
  font-size: .9rem; }
dt { color: #555b63; }
dd { margin: 0; }
footer { margin-top: 2.5rem; color: #666c74; font-size: .85rem; }
@media (max-width: 40rem) {
  .panels { grid-template-columns: 1fr; }
  h1 { font-size: 1.4rem; }
  p.lead { font-size: 1rem; }
  th, td { padding: .3rem .4rem; font-size: .8rem; }
}
@media print { figure { break-inside: avoid; } }
"""


def _escape(value: object) -> str:
    # A file name that is not valid Unicode holds surrogates, which UTF-8 cannot carry.
    return html.escape(str(value).encode(errors="replace").decode())


@theme.default_settings()
def _image(drawing: Figure | Axes, description: str) -> str:
    figure: Any = drawing.figure
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, facecolor="white", metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    wide = ' class="wide"' if figure.get_figwidth() > _WIDE else ""
    return f'<img{wide} alt="{_escape(description)}" src="data:image/png;base64,{data}">'


@theme.default_settings()
def _save_pdf(figure: Figure, folder: Path, prefix: str) -> None:
    title = next((ax.get_title("left") or ax.get_xlabel() for ax in figure.axes), "")
    name = "-".join([prefix, *re.findall("[a-z0-9]+", title.lower()[:60])])
    # Journals refuse matplotlib's default Type 3 fonts.
    with rc_context({"pdf.fonttype": 42}), files.replacing(folder / f"{name}.pdf") as temporary:
        figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})


class Page:
    """A report, built from top to bottom and then written."""

    def __init__(self, title: str) -> None:
        self._title = _escape(title)
        self._parts: list[str] = []
        self._figures: list[Any] = []

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{_escape(text)}</h2>")

    def paragraph(self, text: str, *, lead: bool = False) -> None:
        """Add a paragraph; `lead` sets it larger, for the finding."""
        opening = '<p class="lead">' if lead else "<p>"
        self._parts.append(f"{opening}{_escape(text)}</p>")

    def preformatted(self, lines: Iterable[str]) -> None:
        """Add lines that keep their spaces, such as equations."""
        self._parts.append("<pre>" + _escape("\n".join(lines)) + "</pre>")

    def bullets(self, items: Iterable[str]) -> None:
        """Add a list."""
        self._parts.append(f"<ul>{''.join(f'<li>{_escape(item)}</li>' for item in items)}</ul>")

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        *,
        caption: str = "",
        tones: Mapping[str, str] | None = None,
    ) -> None:
        """Add a table of cells that are already formatted. Columns of numbers align right.

        A cell's lines after the first are set smaller, and a row of one cell is a subheading.
        `tones` colours each cell whose text, or one of whose lines, is one of its keys "good",
        "bad" or "muted".
        """
        cells = [[str(cell) for cell in row] for row in rows]
        shades = {text: checks.choice("tone", t, _TONES) for text, t in (tones or {}).items()}
        firsts = [[cell.partition("\n")[0] for cell in r] for r in cells if len(r) == len(header)]
        kinds = [self._kind([row[i] for row in firsts]) for i in range(len(header))]

        def marked(tag: str, kind: str, cell: str) -> str:
            first, *rest = lines = cell.split("\n")
            shade = next((shades[text] for text in (cell, *lines) if text in shades), "")
            below = "".join(f"<br><small>{_escape(text)}</small>" for text in rest)
            return f'<{tag} class="{kind} {shade}">{_escape(first)}{below}</{tag}>'

        def line(tag: str, row: Sequence[str]) -> str:
            if len(row) == 1 < len(header):
                return f'<tr><th class="part" colspan="{len(header)}">{_escape(row[0])}</th></tr>\n'
            parts = (marked(tag, kind, cell) for kind, cell in zip(kinds, row, strict=True))
            return f"<tr>{''.join(parts)}</tr>\n"

        body = "".join(line("td", row) for row in cells)
        table = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
        self._captioned(f'<div class="scroll">{table}</div>', caption)

    @contextlib.contextmanager
    def folded(self, words: str) -> Iterator[None]:
        """Hide all that is added inside the ``with`` block until `words` are clicked."""
        start = len(self._parts)
        yield
        if inside := "\n".join(self._parts[start:]):
            summary = f"<summary>{_escape(words)}</summary>"
            self._parts[start:] = [f"<details>{summary}\n{inside}\n</details>"]

    def figure(self, *panels: Figure | Axes, caption: str) -> None:
        """Add figures under one caption: two abreast on a laptop, and one on a phone.

        `theme.panel` makes one of the right size. Axes stand for the figure that they are on.
        """
        self._figures += [panel.figure for panel in panels]
        images = "\n".join(_image(panel, caption.split(". ")[0]) for panel in panels)
        self._captioned(f'<div class="panels">{images}</div>', caption)

    def provenance(self, facts: Mapping[str, object]) -> None:
        """Add the section that says how to make the report again. The footer has the version."""
        self.heading("How this was made")
        pairs = (
            f"<dt>{_escape(name)}</dt><dd>{_escape(fact)}</dd>" for name, fact in facts.items()
        )
        self._parts.append(f"<dl>{''.join(pairs)}</dl>")

    def html(self) -> str:
        """The whole page."""
        body = "\n".join(self._parts)
        return (
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title}</title>\n<style>{_CSS}</style>\n</head>\n<body>\n<main>\n"
            f"<h1>{self._title}</h1>\n{body}\n</main>\n"
            f"<footer>Made with herdabm {__version__}.</footer>\n</body>\n</html>\n"
        )

    def write(self, path: str | os.PathLike[str], figures: Path | None = None) -> Path:
        """Write the page whole or not at all, and return where.

        The folder `figures` gets a PDF of each panel, named by its place and its title.
        """
        target = checks.path("path", path)
        if re.fullmatch(r"\.(?!html?$)[a-z]+", target.suffix.lower()):
            checks.warn(
                f"{target.name!r} is written as HTML, the one format of a report: end its name in "
                ".html, and print the page from a browser for a PDF"
            )
        with files.replacing(target) as temporary:
            temporary.write_bytes(self.html().encode())
        if figures is not None:
            figures.mkdir(exist_ok=True)
            for number, figure in enumerate(self._figures, start=1):
                _save_pdf(figure, figures, f"{target.stem}-{number:02}")
        return target

    def _captioned(self, content: str, caption: str) -> None:
        below = f"<figcaption>{_escape(caption)}</figcaption>" if caption else ""
        self._parts.append(f"<figure>{content}{below}</figure>")

    @staticmethod
    def _kind(column: list[str]) -> str:
        filled = [cell for cell in column if cell]
        longest = max(map(len, filled), default=0)
        if 2 * sum(bool(_NUMBER.match(cell)) for cell in filled) > len(filled) and longest <= 32:
            return "number"
        return "prose" if longest > 24 else ""
