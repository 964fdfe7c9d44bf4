import json
import pickle
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import herdabm as hb
from herdabm.comparison import _family, _replica, _study

ANTS = hb.Kirman([[0, 0.05], [0.05, 0]], 1, states=["a", "b"])
FILES = Path(__file__).parents[1] / "files" / "checkpoint-v2"
STUDY = {"n_agents": 6, "duration": 20, "replicas": 3, "rng": 1}


def ring_with_a_chord(n, rng):
    graph = nx.cycle_graph(n)
    graph.add_edge(0, n // 2, weight=rng.random())
    return graph


def by_degree(graph):
    return {node: 1 / degree for node, degree in reversed(list(graph.degree))}


def test_exact_rows_are_those_of_the_graph_against_global_coupling():
    club = nx.Graph(list(nx.karate_club_graph().edges))
    for weights, variance in (None, 0.1328104), (by_degree, 0.0755415):
        result = hb.compare(ANTS, graph=club, susceptibility=weights, replicas=0)
        row = result.table.set_index("statistic").loc["var_b"]
        assert (row.n_agents, row.exact, row.over) == (34, True, "one graph")
        assert (row.agents, row.sde) == pytest.approx((variance, 1 / 4.4), abs=1e-7)


def test_a_directed_graph_keeps_its_direction():
    star = nx.DiGraph((0, leaf) for leaf in range(1, 6))
    table = hb.compare(ANTS, graph=star, replicas=0).table.set_index("statistic")
    assert table.agents["var_a"] == pytest.approx(hb.theory.statistic(ANTS, "var_a", graph=star))


def test_a_result_says_what_each_row_is_over_and_pickles(tmp_path, no_pictures):
    result = hb.compare(ANTS, graph=lambda n, rng: ring_with_a_chord(n, rng), **STUDY)
    result = pickle.loads(pickle.dumps(result))
    assert set(zip(result.table.exact, result.table.over, strict=True)) == {
        (True, "one graph"),
        (False, "family"),
    }
    page = result.report(tmp_path / "r.html").read_text(encoding="utf-8")
    assert "one drawn graph" in page and "over the family" in page and "agents needed" not in page
    fixed = hb.compare(ANTS, independence=lambda nodes: np.linspace(1, 2, len(nodes)), **STUDY)
    assert set(fixed.table.over) == {"one graph"}


def test_a_market_on_a_graph_has_settled_when_its_replica_starts():
    market = hb.Market(a_tau=0, H=2, eps_cf=0.2, eps_fc=0.2, ticks_per_day=2)
    given = {"graph": nx.path_graph(12), "independence": 2}
    table = hb.compare(market, **given, replicas=0, limit="full").table.set_index("statistic")
    assert table.index[table.exact].tolist() == ["mean_n_f", "var_n_f"]
    family, draws = _family.drawn(market, [12], 1, 1, given, False)
    study = _study.Study(market, (12,), 1, "full", 1, family)
    sums = np.array([_replica.summarize(study, k, 12, draws[0, 12])["n_f"] for k in range(80)])
    squares = (sums[:, 2] - sums[:, 1]) / sums[:, 0] + 0.25
    # The start has the variance of global coupling, which is over three times as large.
    assert abs(squares.mean() - table.agents["var_n_f"]) < 4 * stats.sem(squares) < 0.05


def test_the_burn_in_is_that_of_the_slowest_agent():
    _, draws = _family.drawn(
        ANTS, [2], 1, 1, {"independence": [1, 0.01], "susceptibility": 0}, False
    )
    assert _study.Study(ANTS, (2,), 4000, "langevin", 1).burn_in(2, draws[0, 2])[1] == 10_000


def test_a_checkpoint_goes_on_only_with_the_same_draws(tmp_path, monkeypatch):
    options = {**STUDY, "graph": ring_with_a_chord, "checkpoint": tmp_path}
    first = hb.compare(ANTS, **options)
    monkeypatch.delattr(_replica, "summarize")
    assert hb.compare(ANTS, **options | {"rng": None}).table.equals(first.table)
    calls = iter(range(9))

    def alike_at_first(n, rng):
        graph = ring_with_a_chord(n, rng)
        return nx.path_graph(n) if next(calls) else graph

    for change in (
        {"graph": None},
        {"graph": nx.path_graph(6)},
        {"graph": alike_at_first},
        {"susceptibility": by_degree},
        {"independence": 2},
    ):
        with pytest.raises(ValueError, match="another graph or other weights"):
            hb.compare(ANTS, **options | change)


@pytest.mark.parametrize("name", ["graph", "langevin"])
def test_a_checkpoint_of_version_2_opens(name, tmp_path, monkeypatch):
    shutil.copytree(FILES / name, tmp_path / name)
    monkeypatch.delattr(_replica, "summarize")
    table = saved_study(name, tmp_path / name).table
    assert json.loads((tmp_path / name / "study.json").read_text())["version"] == 2
    pd.testing.assert_frame_equal(table, pd.read_csv(FILES / name / "table.csv"), atol=1e-7)


def saved_study(name, folder):
    options = {**STUDY, "replicas": 2, "checkpoint": folder}
    if name == "graph":
        return hb.compare(ANTS, graph=ring_with_a_chord, susceptibility=by_degree, **options)
    rates = {"a -> b": "1 + c / N", "b -> c": "1", "c -> a": "1 + a / N"}
    return hb.compare(hb.RateModel(rates, quantities={"m": "a / N - 1"}), **options)


def test_a_family_that_ignores_rng_is_warned_of():
    own = np.random.default_rng(1)
    with pytest.warns(UserWarning, match="do not use rng"):
        hb.compare(ANTS, graph=lambda n, _: ring_with_a_chord(n, own), **STUDY)


@pytest.mark.parametrize(
    ("arguments", "error", "named"),
    [
        ({"graph": lambda n, rng: nx.path_graph(n + 1)}, ValueError, "nodes in graph is 7"),
        ({"graph": lambda n: nx.path_graph(n)}, TypeError, r"graph\(n, rng\)"),
        ({"graph": "ring"}, TypeError, "graph must be"),
        ({"independence": lambda nodes: None}, TypeError, "independence returned None"),
        ({"susceptibility": [1, 2]}, ValueError, "susceptibility"),
        ({"model": hb.RateModel.from_model(ANTS), "independence": 2}, TypeError, "Kirman"),
    ],
)
def test_bad_agents_are_refused_before_anything_is_written(arguments, error, named, tmp_path):
    with pytest.raises(error, match=named):
        hb.compare(**{"model": ANTS, **STUDY, **arguments}, checkpoint=tmp_path / "study")
    assert not any(tmp_path.iterdir())
