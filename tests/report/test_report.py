import re
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from herdabm._core import files
from herdabm.report import Band, Page, theme
from tests.test_plots import HOSTILE


def test_colours_darken_as_n_grows():
    colors = theme.agent_colors([1000, 10, 100, 10])
    lightness = [np.dot(to_rgb(colors[n]), [0.3, 0.6, 0.1]) for n in (10, 100, 1000)]
    assert lightness[0] > lightness[1] > lightness[2]


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


def test_a_page_escapes_everything_and_fetches_nothing(tmp_path):
    page = Page(HOSTILE)
    page.heading(HOSTILE)
    page.paragraph(HOSTILE, lead=True)
    page.bullets([HOSTILE])
    page.table([HOSTILE, "n"], [[HOSTILE, 1.5]], caption=HOSTILE, tones={HOSTILE: "bad"})
    page.figure(theme.panel(), caption=HOSTILE)
    page.provenance({HOSTILE: HOSTILE})
    parsed = Parsed(page.write(tmp_path / "page.html").read_text(encoding="utf-8"))
    assert parsed.text.count(HOSTILE.replace("\udc80", "?")) == 11
    assert not {"script", "link"} & {tag for tag, _ in parsed.tags}
    (image,) = (attributes for tag, attributes in parsed.tags if tag == "img")
    assert image["src"].startswith("data:image/png;base64,iVBOR")
    assert image["alt"].startswith(HOSTILE[:-1])
    cells = [attributes["class"].split() for tag, attributes in parsed.tags if tag == "td"]
    assert "bad" in cells[0]
    assert cells[1] == ["number"]


def test_a_table_has_subheadings_small_lines_and_a_fold():
    page = Page("")
    with page.folded(HOSTILE):
        page.table(["a", "b"], [[HOSTILE], ["x", f"1\n{HOSTILE}"]])
    parsed = Parsed(page.html())
    assert parsed.text.count(HOSTILE.replace("\udc80", "?")) == 3
    assert {"details", "summary", "small"} <= {tag for tag, _ in parsed.tags}
    assert ("th", {"class": "part", "colspan": "2"}) in parsed.tags
    assert ("td", {"class": "number "}) in parsed.tags


def test_a_fold_holds_a_whole_section_and_nothing_else():
    page = Page("")
    page.paragraph("before")
    with page.folded(HOSTILE):
        page.heading("inside")
        with page.folded("deeper"):
            page.bullets(["item"])
        page.paragraph("inside too")
    with page.folded("nothing to open"):
        pass
    page.paragraph("after")
    text = page.html()
    tags = [tag for tag, _ in Parsed(text[text.index("<p>") :]).tags]
    assert " ".join(tags) == "p details summary h2 details summary ul li p p footer"
    assert text.index("inside too") < text.rindex("</details>") < text.index("after")
    assert HOSTILE.replace("\udc80", "?") in Parsed(text).text


def test_a_name_that_promises_another_format_warns_at_the_callers_line(tmp_path, recwarn):
    for name in ("a.html", "b.HTM", "c", "eps_0.5"):
        Page("").write(tmp_path / name)
    assert not recwarn
    with pytest.warns(UserWarning, match="'x.PDF' is written as HTML") as caught:
        assert Page("").write(tmp_path / "x.PDF").read_text().startswith("<!DOCTYPE html>")
    assert caught[0].filename == __file__


ODD_SETTINGS = {
    "text.usetex": True,
    "text.latex.preamble": r"\nosuchcommand",
    "font.size": 30,
    "axes.facecolor": "black",
    "lines.marker": "x",
    "savefig.bbox": "tight",
    "timezone": "Asia/Tokyo",
}


def test_a_page_ignores_the_users_settings_and_keeps_them():
    @theme.default_settings()
    def build():
        page, ax = Page(""), theme.panel("50% of $x$")
        ax.plot(np.array(["2020-01-01T00", "2020-01-01T09"], "M8[h]"), [1, 2])
        page.figure(ax, caption="")
        return page.html()

    plain = build()
    with matplotlib.rc_context(ODD_SETTINGS):
        assert build() == plain
        assert all(matplotlib.rcParams[name] == value for name, value in ODD_SETTINGS.items())


def test_a_failed_write_leaves_the_earlier_page(tmp_path, monkeypatch):
    path = Page("first").write(tmp_path / "page.html")

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        Page("second").write(path)
    assert "first" in path.read_text()
    assert list(tmp_path.iterdir()) == [path]


def test_a_report_leaves_pyplot_and_the_settings_alone():
    code = """
import sys, matplotlib
before = dict(dict.items(matplotlib.rcParams))
from herdabm.report import Band, theme
from herdabm import analysis
from herdabm import plots
from herdabm.report import Band, _page
ax = plots.density(analysis.log_pdf([1, 2, 30]), ax=theme.panel())
_page.Page("").figure(ax, caption="")
sys.exit("matplotlib.pyplot" in sys.modules or before != dict(dict.items(matplotlib.rcParams)))
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("replicas", [9, 40])
def test_a_band_covers_what_it_claims(replicas):
    draws = np.random.default_rng(0).standard_normal((1500, 41))
    inside = np.mean([Band.of(row[:replicas]).verdict(row[-1]) == "inside" for row in draws])
    claimed = Band.of(draws[0, :replicas]).coverage
    assert abs(inside - claimed) < 4 * np.sqrt(claimed * (1 - claimed) / len(draws))


def test_a_band_of_mostly_missing_values_gives_no_verdict():
    assert [Band.of([1, 2, np.nan]).verdict(x) for x in (0, 3, np.nan)] == [
        "below",
        "above",
        "too few",
    ]
    assert Band.of([1, 2, np.nan, np.nan]).verdict(1.5) == "too few"


def test_figures_are_saved_as_vectors_under_plain_names(tmp_path):
    page, ax = Page("title"), theme.panel("../Law of |r|")
    ax.plot([0, 1])
    page.figure(ax, caption="")
    page.write(tmp_path / "a.html", files.checked_folder("figures", tmp_path / "pdf"))
    (file,) = (tmp_path / "pdf").iterdir()
    assert file.name == "a-01-law-of-r.pdf"
    assert file.read_bytes().startswith(b"%PDF")
    assert not re.search(rb"/Subtype /(Image|Type3)", file.read_bytes())
    with pytest.raises(ValueError, match="figures must be a folder"):
        files.checked_folder("figures", file)
