import math

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import herdabm as hb
from herdabm.comparison import _findings, _replica, _required_agents, _statistics
from tests.formulas import example

VOTER = example("nonlinear_voter")


@pytest.fixture
def no_search(monkeypatch):
    """The searches are theory's, and slow."""
    monkeypatch.setattr(_required_agents, "_need", lambda *_: _required_agents.Need(7))


def rows(result):
    return result.table.set_index(["statistic", "n_agents"])


def test_a_deterministic_limit_is_replaced_by_the_langevin_equation_of_each_n(no_search):
    result = hb.compare(VOTER, n_agents=[20, 100], replicas=0)
    variance = rows(result).loc["var_up"]
    np.testing.assert_allclose(variance.agents, [0.1325989, 0.1460877], atol=1e-7)
    np.testing.assert_allclose(variance.sde, [0.1278866, 0.1460805], atol=1e-7)
    assert result.table.exact.all() and "correlation_time_m" in set(result.table.statistic)
    assert "Langevin" in repr(result) and "limit is deterministic" in str(result)


def test_an_error_that_grows_is_never_although_small_n_pass(monkeypatch):
    result = hb.compare(VOTER, n_agents=20, replicas=0)
    need, name = _required_agents.need, "correlation_time_up"
    assert rows(result).verdict[name, 20] == "agrees"
    monkeypatch.setattr(
        _required_agents, "need", lambda r, n: need(r, n) if n == name else _required_agents.Need(7)
    )
    lead = _findings.findings(result._results)[0]
    assert "For the correlation time of up the answer is never" in lead


def test_formulas_give_the_rows_of_their_kirman_model_and_a_symmetric_mean_is_zero():
    rates = {"a -> b": "0.5 + b", "b -> a": "0.5 + a"}
    formulas = hb.RateModel(rates, quantities={"m": "(a - b) / N", "gap": "a - b", "clock": "t"})
    found = rows(hb.compare(formulas, n_agents=9, replicas=2, duration=2, rng=1))
    ants = hb.Kirman([[0, 0.5], [0.5, 0]], 1, states=["a", "b"])
    expected = rows(hb.compare(ants, n_agents=9, replicas=0))
    np.testing.assert_allclose(found.difference[expected.index], expected.difference, atol=1e-7)
    assert found.loc["mean_m", 9][["agents", "sde", "verdict"]].tolist() == [0, 0, "agrees"]
    for name in "var_gap", "mean_clock":  # no limit, and no stationary law
        assert math.isnan(found.sde[name, 9]) and found.verdict[name, 9] == "unresolved"


def test_rows_beyond_theory_are_simulated_and_hold_the_truth(tmp_path, no_pictures, no_search):
    # In the limit each share is Beta(2, 4), and it has the correlation time 1/6 at any N.
    ants = hb.Kirman(2 * (1 - np.eye(3)), 1, states=["a", "b", "c"])
    result = hb.compare(hb.RateModel.from_model(ants), n_agents=4, replicas=12, duration=30, rng=1)
    table = rows(result).xs(4, level="n_agents")
    assert table.exact["var_a"] and not table.exact[["var_b", "correlation_time_b"]].any()
    for name, difference, limit in ("var_b", 6 / 4, 2 / 63), ("correlation_time_b", 0, 1 / 6):
        row = table.loc[name]
        reach = math.log((1 + row.high) / (1 + row.low))  # over four standard errors
        assert abs(math.log((1 + row.difference) / (1 + difference))) < reach < 1
        assert abs(math.log(row.sde / limit)) < reach
    page = result.report(tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index("<pre>") < page.index('class="lead"') and "are simulated" in page


def test_the_estimate_of_a_correlation_time_is_that_of_an_autoregression():
    noise = np.random.default_rng(1).standard_normal((16, 41_000))
    paths = 100 + lfilter([1], [1, -math.exp(-0.1)], noise)[:, 1000:]
    times = [_statistics._correlation_time(_replica._variogram(path, 0.5)) for path in paths]
    assert abs(np.mean(times) - 5) < 4 * stats.sem(times) < 0.6


def test_a_volatility_brings_the_rows_of_returns():
    rates = {"a -> b": "1 + b + c / N", "b -> a": "1 + a", "b -> c": "1", "c -> b": "1"}
    model = hb.RateModel(rates, volatility="1 + b / N", ticks_per_day=10)
    table = rows(hb.compare(model, n_agents=5, replicas=3, duration=40, rng=1))
    row = table.loc["mean_interval_q2", 5]
    assert not row.exact and 10 < row.agents < 40 and 10 < row.sde < 40  # 22 for Gaussian returns
    assert table.verdict["long_run_mean_interval_q2", 5] == "unresolved"


def test_a_market_meets_its_langevin_equation():
    market = hb.Market(H=3, h=1e-6, ticks_per_day=4)
    result = hb.compare(market, n_agents=30, limit="langevin", replicas=2, duration=20, rng=1)
    table = rows(result).xs(30, level="n_agents")
    assert table.sde["var_x"] == hb.theory.statistic(market, "var_x", n_agents=30, limit="langevin")
    assert not table.exact["var_mood"] and 0 < table.sde["var_mood"] < 1
    assert _findings.equations(result._results.study)[0][0] == "The Langevin equation of 30 agents:"


def test_a_model_without_a_limit_has_a_langevin_equation():
    lopsided = hb.Kirman([[0, 1], [1, 0]], [[0, 1], [0.5, 0]], states=["a", "b"])
    with pytest.raises(ValueError, match="langevin"):
        hb.compare(lopsided)
    row = rows(hb.compare(lopsided, n_agents=8, limit="langevin", replicas=0)).loc["var_a", 8]
    assert row.sde == hb.theory.statistic(lopsided, "var_a", n_agents=8, limit="langevin")


def test_burn_in_and_duration_follow_the_rates():
    for speed in 1, 100:
        model = hb.RateModel({"a -> b": "k * (1 + b)", "b -> a": "k * (1 + a)"}, {"k": speed})
        study = hb.compare(model, n_agents=5, replicas=0)._results.study
        assert study.duration == pytest.approx(40 / (2 * speed))
        assert sum(study.burn_in(5)) == pytest.approx(10 / (2 * speed), rel=0.01)


def test_replicas_too_short_to_settle_say_so(no_search):
    result = hb.compare(VOTER, n_agents=200, replicas=1, duration=5, rng=1)
    assert "not a stationary law" in " ".join(str(result).split())


@pytest.mark.parametrize("keywords", [{"b -> a": "1 + sin(t)"}, {"volatility": "1 + t"}])
def test_dependence_on_time_is_refused(keywords):
    rates = {"a -> b": "1", "b -> a": keywords.get("b -> a", "1")}
    with pytest.raises(hb.theory.UndefinedError, match="depends on t"):
        hb.compare(hb.RateModel(rates, volatility=keywords.get("volatility")))
