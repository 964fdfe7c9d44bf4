"""The scripts in examples/ run."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_herding_survives_only_on_the_complete_graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = runpy.run_path(str(EXAMPLES / "variance_on_graphs.py"))
    table = study["main"](sizes=(16, 128), duration=50, replicas=4)
    variance = table.pivot(index="n_agents", columns="graph", values="variance")
    kept = variance.loc[128] / variance.loc[16]
    assert kept["complete"] > 0.6 > max(kept["random regular"], kept["scale-free"])
    assert (tmp_path / "variance_on_graphs.png").stat().st_size > 10_000


def test_the_three_results_on_limits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = runpy.run_path(str(EXAMPLES / "limits.py"))
    for gamma, variance in study["crossover"](sizes=(100,)).loc[100].items():
        shape = 0.2 * 100**gamma  # of the beta-binomial law
        assert variance == pytest.approx((1 + shape / 50) / (8 * shape + 4))
    errors = study["voter"](sizes=(100, 1000))
    assert errors.var_up.max() < 1e-4 < errors.correlation_time_up[100] < 0.05
    assert errors.correlation_time_up[1000] == pytest.approx(1.73478 / 1.16337 - 1, rel=1e-3)
    cells = study["agents_map"](eps_cfs=(1.1,), alphas=(0.5,))[1.1].droplevel("alpha")
    assert cells.isna().to_dict() == {"var_x": True, "tail_x5": False}
    assert len(list(tmp_path.glob("*.png"))) == 3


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
