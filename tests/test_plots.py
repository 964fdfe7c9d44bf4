import io
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_array_equal

import herdabm as hb
from herdabm import analysis, plots
from herdabm.report import theme
from herdabm.report._page import Page

RETURNS = np.random.default_rng(0).standard_t(3, 5000)
HOSTILE = '<script>alert("$\\frac$")</script> & \udc80'
PLOTS = {
    plots.density: analysis.log_pdf,
    plots.spectrum: analysis.psd,
    plots.intervals: lambda returns: analysis.interval_pdf(returns, 2),
    plots.conditional_intervals: lambda returns: analysis.conditional_pdfs(returns, 2),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def draw(ax):
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_shows_its_result_and_overlays(plot):
    result = PLOTS[plot](RETURNS)
    ax = plot(result)
    x, y = (result.short if plot is plots.conditional_intervals else result)[:2]
    assert_array_equal(ax.lines[0].get_data(), [x[y > 0], y[y > 0]])
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    ax.set_xlabel("mine")
    assert plot(result, ax=ax, lw=3, c="red", label="again") is ax
    assert (ax.lines[-1].get_linewidth(), ax.lines[-1].get_color()) == (3, "red")
    assert [text.get_text() for text in ax.get_legend().texts].count("again") == 1
    assert ax.get_xlabel() == "mine"
    assert len(plt.get_fignums()) == 1


# Old Matplotlib calls pyparsing by its camel-case names.
@pytest.mark.filterwarnings("error", "ignore:.*deprecated.* use '[a-z_]+':DeprecationWarning")
@pytest.mark.parametrize("plot", PLOTS)
def test_an_empty_result_gives_empty_axes(plot):
    ax = plot(PLOTS[plot](np.zeros(10)), ax=theme.panel())
    draw(ax)
    assert all(len(line.get_xdata()) == 0 for line in ax.lines)


@pytest.mark.parametrize("plot", [*PLOTS, plots.trajectory])
def test_a_wrong_argument_is_named_and_opens_no_figure(plot):
    with pytest.raises(TypeError, match="must"):
        plot(RETURNS)
    assert plt.get_fignums() == []


def test_a_long_trajectory_is_thinned_and_keeps_its_extremes():
    run = hb.simulate_sde(hb.Market(), duration=200, rng=1)
    ax = plots.trajectory(run)
    for line, fraction in zip(ax.lines, run.fractions.T, strict=True):
        time, shown = line.get_data()
        assert len(time) < 5000
        assert (shown.min(), shown.max()) == (fraction.min(), fraction.max())
        assert (time[0], time[-1]) == (0, run.time[-1])


def test_the_names_of_states_stay_text():
    model = hb.Kirman([[0, 1], [1, 0]], 1, states=["$\\oops$", "_hidden"])
    ax = plots.trajectory(hb.simulate(model, n_agents=5, duration=1, rng=1))
    draw(ax)
    assert len(ax.get_legend().texts) == 2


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
    page.table(["a", "b"], [[HOSTILE], ["x", f"1\n{HOSTILE}"]], folded=HOSTILE)
    parsed = Parsed(page.html())
    assert parsed.text.count(HOSTILE.replace("\udc80", "?")) == 3
    assert {"details", "summary", "small"} <= {tag for tag, _ in parsed.tags}
    assert ("th", {"class": "part", "colspan": "2"}) in parsed.tags
    assert ("td", {"class": "number "}) in parsed.tags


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
from herdabm.report import theme
from herdabm import analysis
from herdabm import plots
from herdabm.report import _page
ax = plots.density(analysis.log_pdf([1, 2, 30]), ax=theme.panel())
_page.Page("").figure(ax, caption="")
sys.exit("matplotlib.pyplot" in sys.modules or before != dict(dict.items(matplotlib.rcParams)))
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
