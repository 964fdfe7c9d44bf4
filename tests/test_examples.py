"""The scripts in examples/ run."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_study_of_global_coupling(tmp_path):
    study = runpy.run_path(str(EXAMPLES / "global_coupling.py"))
    by_degree = study["against_degree"](n_agents=40, degrees=[8], draws=2)
    plain, divided = by_degree.difference
    assert plain < -0.5 and abs(divided) < 0.15
    by_size = study["against_size"](sizes=[20], draws=1)
    assert by_size.difference[0] == pytest.approx((1.1 + 3) / 20)  # the beta-binomial's excess
    markets = {name: study["MARKETS"][name] for name in ("degree 16", "unequal susceptibility")}
    table = study["returns"](markets, n_agents=20, duration=5, replicas=1)
    assert len(table) == 10 and table.query("statistic == 'var_mood'").difference.nunique() == 2
    study["draw"](by_degree, by_size, tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 10_000


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_dashboard_steps_and_resets():
    import ipyvuetify
    import ipywidgets
    import solara

    page = runpy.run_path(str(EXAMPLES / "dashboard.py"))["page"]
    _, screen = solara.render(solara.AppLayout(children=[page]), handle_error=False)

    def pictures():
        return [bytes(image.value) for image in screen.find(ipywidgets.Image).widgets]

    def press(label):
        screen.find(ipyvuetify.Btn, children=[label]).widget.click()

    def shows(steps):
        # Mesa 3.3 counts steps, and 3.5 shows their time.
        labels = f"Step: {steps}", f"Time: {steps:.1f}"
        return sum(len(screen.find(children=[label]).widgets) for label in labels)

    before = pictures()
    press("Step")
    assert shows(39) == 1 and not shows(0)
    assert len(before) == 2 and not set(before) & set(pictures())
    screen.find(ipyvuetify.Slider, label="Traders, N").widget.v_model = 20
    press("Reset")
    assert shows(0) == 1
    screen.close()
