import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import herdabm as hb
from herdabm import analysis, plots
from herdabm.report import theme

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
