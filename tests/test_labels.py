"""Labelled input is read by its labels, wherever a value is taken for each state or each node."""

import collections

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import herdabm as hb
from herdabm.mesa_model import HerdingModel

pytestmark = pytest.mark.filterwarnings("error")

MARKET = hb.Market()
VOTER = hb.Kirman([[0, 1], [1, 0]], 1, states=["no", "yes"])
FORMS = {
    "dict": dict,
    "Series": pd.Series,
    "column": lambda values: pd.Series(values).to_frame("value"),
    "row": lambda values: pd.Series(values).to_frame().T,
    "DataArray": lambda values: xr.DataArray(list(values.values()), {"label": list(values)}),
}


def transient(initial):
    law, states = hb.theory.transient(MARKET, 0, n_agents=8, initial=initial)
    return law @ states


def sde(initial):
    run = hb.simulate_sde(MARKET, duration=0, initial=initial)
    assert np.array_equal(hb.resume(run, duration=0, initial=initial).fractions, run.fractions)
    return 8 * run.fractions[0]


STARTED = hb.simulate(MARKET, n_agents=8, duration=1, rng=1)
STARTS = {
    "simulate": lambda c: hb.simulate(MARKET, n_agents=8, duration=0, initial=c).counts[0],
    "agents": lambda c: hb.simulate_agents(MARKET, n_agents=8, duration=0, initial=c).counts[0],
    "resume": lambda c: hb.resume(STARTED, duration=0, initial=c).counts[0],
    "mesa": lambda c: list(HerdingModel(8, initial=c).counts.values()),
    "transient": transient,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_start_is_aligned_by_state(form):
    counts = {"optimist": 5, "pessimist": 2, "fundamentalist": 1}
    for start in STARTS.values():
        assert list(start(form(counts))) == [1, 5, 2]
    assert sde(form({state: count / 8 for state, count in counts.items()})) == pytest.approx(
        [1, 5, 2]
    )


def test_a_named_tuple_and_a_dict_of_indices_are_labels_too():
    counts = collections.namedtuple("Counts", "optimist pessimist fundamentalist")(5, 2, 1)
    for initial in (counts, {1: 5, 2: 2, 0: 1}):
        assert list(STARTS["simulate"](initial)) == [1, 5, 2]


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
def test_other_labels_stay_positional_with_a_warning_at_the_callers_line(start):
    assert list(start(pd.Series([1, 5, 2]))) == [1, 5, 2]
    with pytest.warns(UserWarning, match="initial is read by position.*'c', 'b', 'a'") as caught:
        assert list(start(pd.Series([1, 5, 2], list("cba")))) == [1, 5, 2]
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["optimist", "pesimist", "fundamentalist"], "lacks.*'pessimist'.*unknown.*'pesimist'"),
        (["optimist", "pessimist"], "lacks.*'fundamentalist'"),
        ([*MARKET.states, "mood"], "unknown.*'mood'"),
        ([*MARKET.states, "optimist"], "repeats.*'optimist'"),
        (["a", "b"], "lacks"),
    ],
)
def test_a_partial_match_is_refused(labels, message):
    for start in STARTS.values():
        with pytest.raises(ValueError, match=message):
            start(pd.Series([4, 4, 0, 0][: len(labels)], labels))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("nodes", [[2, 0, 1], ["c", "a", "b"]])
def test_values_for_agents_are_aligned_by_node(form, nodes):
    def labelled(values):
        return form(dict(sorted(zip(nodes, values, strict=True))))

    model = HerdingModel(
        model=VOTER,
        dt=1,
        graph=nx.path_graph(nodes),
        initial_states=labelled(["yes", "no", "no"]),
        independence=labelled([False, True, True]),
        susceptibility=labelled([0.5, 1, 2]),
    )
    assert model.agents.get(["node", "state", "independence", "susceptibility"]) == [
        [nodes[0], "yes", 0, 0.5],
        [nodes[1], "no", 1, 1],
        [nodes[2], "no", 1, 2],
    ]


def states_on(graph, states):
    run = hb.simulate_agents(VOTER, graph=graph, initial_states=states, duration=0)
    return run.initial_states.tolist()


def test_which_labels_are_nodes():
    shuffled = pd.Series({2: 1, 0: 0, 1: 0})
    assert states_on(None, shuffled) == [0, 0, 1]
    assert states_on(nx.to_scipy_sparse_array(nx.path_graph(3)), shuffled) == [0, 0, 1]
    grid = {(1, 1): 1, (0, 0): 0, (0, 1): 0, (1, 0): 0}
    assert states_on(nx.grid_2d_graph(2, 2), pd.Series(grid)) == [0, 0, 0, 1]
    # A default index says nothing, although some of its numbers are nodes.
    from_one = nx.path_graph([3, 1, 2])
    assert states_on(from_one, pd.Series([1, 0, 0])) == [1, 0, 0]
    for partial in ({0: 1, 1: 0, 2: 0}, {3: 1}, shuffled):
        with pytest.raises(ValueError, match="each of the nodes, but it lacks"):
            states_on(from_one, partial)
    with pytest.warns(UserWarning, match="not the nodes"):
        assert states_on(from_one, pd.Series([1, 0, 0], ["1", "2", "3"])) == [1, 0, 0]


RATES = pd.DataFrame([[0, 1, 2], [3, 0, 4], [5, 6, 0]], list("abc"), list("abc"))
MIXED = RATES.loc[list("cab"), list("bca")]


@pytest.mark.parametrize(
    "rates",
    [
        MIXED,
        xr.DataArray(MIXED),
        MIXED.to_dict("index"),
        {"c": {"b": 6, "a": 5}, "a": {"c": 2, "b": 1}, "b": {"a": 3, "c": 4}},
        [MIXED.loc[state] for state in "abc"],
    ],
)
def test_rates_are_aligned_on_both_sides(rates):
    assert hb.Kirman(rates, rates, states=list("abc")) == hb.Kirman(
        RATES.values, RATES.values, states=list("abc")
    )


def test_rates_set_in_a_mesa_model_and_bounds_are_aligned():
    model = HerdingModel(9, model=hb.Kirman(RATES * 0, 1), dt=1)
    model.sigma = model.h = MIXED
    assert model.model == hb.Kirman(RATES, RATES)
    until = pd.DataFrame({"yes": {"high": 7, "low": 2}})
    run = hb.simulate(VOTER, n_agents=9, initial=[5, 4], duration=99, until=until, rng=1)
    assert run.stop_time > 0 and run.stop_counts[1] in (2, 7)


def test_labels_of_rates_name_the_states():
    expected = RATES.loc[list("cab"), list("cab")].values
    assert hb.Kirman(MIXED, RATES) == hb.Kirman(expected, expected, states=list("cab"))
    assert hb.Kirman(RATES.values, RATES).states == ("a", "b", "c")
    plain = hb.Kirman(RATES.values, 1)
    numbered = pd.DataFrame(RATES.values)
    assert hb.Kirman(numbered, 1) == hb.Kirman(numbered.iloc[::-1], 1) == plain


def test_doubtful_labels_of_rates():
    expected = hb.Kirman(RATES.values, 1, states=list("abc"))
    with pytest.warns(UserWarning, match="one side only"):
        header_only = RATES.loc[list("cab"), list("cab")].reset_index(drop=True)
        assert hb.Kirman(header_only, 1, states=list("abc")) == expected
    with pytest.warns(UserWarning, match="sigma is read by position"):
        assert np.array_equal(hb.Kirman(RATES, 1, states=list("xyz")).sigma, RATES)
    with pytest.raises(ValueError, match=r"h must have one value.*lacks \['c'\]"):
        hb.Kirman(RATES, RATES.rename(columns={"c": "d"}))
