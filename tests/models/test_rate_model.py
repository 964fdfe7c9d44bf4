"""Formulas mean what Python means by them, and all else is refused at once."""

import copy
import json
import math
import pickle
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import herdabm as hb
from herdabm.models import dynamics_of, from_keywords, keywords, observation_of
from tests.formulas import FORMULAS, example
from tests.laws import master_equation

VOTER = example("nonlinear_voter")
pytestmark = pytest.mark.filterwarnings("ignore:no formula uses the parameter 'a'")


def value_of(formula, up=3, down=4, t=0.7, a=-1.5, **parameters):
    model = hb.RateModel({"up -> down": "1"}, {"a": a, **parameters}, quantities={"y": formula})
    return float(dynamics_of(model).quantity("y", np.array([up, down]), t))


@settings(max_examples=200)
@given(FORMULAS, st.integers(0, 4), st.integers(0, 4), st.sampled_from([0.0, 1.0, 2.5]))
def test_a_formula_has_the_value_that_python_gives_it(formula, up, down, t):
    names = vars(math) | {"up": 1.0 * up, "down": 1.0 * down, "N": 1.0 * up + down, "t": t}
    try:
        found = value_of(formula, up, down, t)
        expected = float(eval(formula, names | {"a": -1.5}))  # text of the test's own making
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    # Python may go through complex numbers, and a sine magnifies the last bit of a huge argument.
    assume(not math.isnan(found) or math.isnan(expected) or "**" not in formula)
    assume("**" not in formula or not ("sin" in formula or "cos" in formula))
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-12, nan_ok=True)


PIECES = "up a N t 1 2. .5 1e 1e999 + - * ** / ( ) , < == if else and not exp min . [ ' \\ # é \n"


def decoded(data):
    return data.decode("utf-8", "surrogateescape")


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*PIECES.split(" "), " "])).map("".join) | st.binary().map(decoded))
def test_any_text_is_a_formula_or_gets_an_error_with_its_place(text):
    try:
        model = hb.RateModel({"up -> down": text}, {"a": 1})
    except ValueError as error:
        assert str(error).startswith("the rate of 'up -> down', at character ")
    else:
        assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 / 2", 0.5),
        ("N**-1", 1e-9),
        ("up * down * N", 2.4e26),
        ("-2**2 + 2**3**2", 508),
        ("min(3, 2, 5) + max(1, 7, 2)", 9),
        ("1 if 0 < t < 1 else 2", 1),
        ("1 if t > 1 or up != down and a < 0 else 2", 1),
        ("1 / (up - up) if a > 0 else 3", 3),
        ("\n 007 +\n\t1e1", 17),
    ],
)
def test_arithmetic_is_real(formula, expected):
    assert value_of(formula, 4 * 10**8, 6 * 10**8) == pytest.approx(expected)


def test_names_that_sympy_or_python_know_are_the_users_numbers():
    parameters = dict(E=1, I=2, S=3, beta=4, gamma=5, print=6, self=7, µ=8)
    assert value_of(" + ".join(parameters), **parameters) == 36


@pytest.mark.parametrize(
    ("formula", "place", "advice"),
    [
        ("up^2", 3, "write a power as **"),
        ("a + upp", 5, "write 'up'"),
        ("up / n", 6, "write 'N'"),
        ("lambda * up", 1, "write 'lambda_'"),
        ("2 up", 3, "write a product with *"),
        ("a(1 + up)", 1, "write a product with *"),
        ("ln(up)", 1, "write log"),
        ("exp", 1, "write exp(x)"),
        ("max(up)", 1, "two or more"),
        ("0,5", 1, "decimals with a point"),
        ("(up > 1) * a", 2, "x if a < b else y"),
        ("1 if up else 2", 6, "must compare"),
        ("a * (1 + up", 5, "never closed"),
        ("1else", 2, "a space is missing"),
        ("1 if a < 1 else.5", 16, "a space is missing"),
        ("a << 2", 3, "not allowed"),
        ("a +", 4, "missing"),
        ("a # + up", 3, "not allowed"),
        ("sin(phase)", 5, "only daily_pattern"),
        (" ", 1, "empty"),
        ("up.__class__", 3, "not allowed"),
        ("__import__('os')", 12, "not allowed"),
        ("eval(a)", 1, "not a function"),
        ("[up for up in a]", 1, "round brackets"),
        ("a + 9**9**9", 5, "not a finite number"),
        ("(" * 150 + "a" + ")" * 150, 101, "100 deep"),
        ("+".join("a" * 150), 1, "100 deep"),
    ],
)
def test_a_bad_formula_gets_its_switch_its_place_and_advice(formula, place, advice):
    with pytest.raises(ValueError) as error:
        hb.RateModel({"up -> down": formula}, {"a": 1})
    assert str(error.value).startswith(f"the rate of 'up -> down', at character {place}: ")
    assert advice in str(error.value)


@pytest.mark.parametrize(
    "piece", ["(", "-", "a**", "a if a<a else ", "exp(", "a+", "a*-", "a<a or "]
)
def test_huge_text_is_refused_on_a_small_stack(piece):
    errors = []

    def parse():
        for length in 1990, 10_000, 10**7:
            with pytest.raises(ValueError) as error:
                hb.RateModel({"up -> down": piece * (length // len(piece)) + "a"}, {"a": 1})
            errors.append(error)

    before = threading.stack_size(512 * 1024)  # as on macOS
    thread = threading.Thread(target=parse)
    thread.start()
    threading.stack_size(before)
    thread.join()
    assert len(errors) == 3


def test_quantities_may_come_in_any_order_and_are_never_written_out():
    quantities = {f"q{i}": f"q{i - 1} + q{i - 1}" for i in range(200, 0, -1)} | {"q0": "up"}
    model = hb.RateModel({"up -> down": "q200"}, quantities=quantities)
    assert dynamics_of(model).rate(0, 1, np.array([3, 0])) == 3 * 2.0**200


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"up": 1}}, "both a state and a parameter"),
        ({"parameters": {"y": 1}, "quantities": {"y": "1"}}, "both a parameter and a quantity"),
        ({"parameters": {"N": 1}}, "write 'N_'"),
        ({"parameters": {"lambda": 1}}, "write 'lambda_'"),
        ({"parameters": {"b": math.nan}}, "must be finite"),
        ({"parameters": {"b": 10**400}}, "must be finite"),
        ({"parameters": {"b": "1 / N"}}, "a formula goes in quantities"),
        ({"parameters": pd.Series([1, 2], ["b", "b"])}, "repeats a name"),
        ({"quantities": {"y": "z", "z": "1 + y"}}, "defined by itself"),
        ({"quantities": {"time": "t"}}, "write 'time_'"),
        ({"rates": {"up": "1"}}, "source -> target"),
        ({"rates": {"up <-> down": "1"}}, "one switch"),
        ({"rates": {"up -> up": "1"}}, "another state"),
        ({"rates": {"up -> down": "1", "up->down": "2"}}, "twice"),
        ({"rates": {"up -> two words": "1"}}, "use letters"),
        ({"rates": {"up -> down": lambda up: up}}, "written as a string"),
        ({"rates": {}}, "2 to 64"),
        ({"rates": {f"s{i} -> s{i + 1}": "1" for i in range(64)}}, "2 to 64"),
        ({"states": ["up", "left"]}, "the state 'down'"),
        ({"daily_pattern": "1"}, "give a volatility"),
        ({"ticks_per_day": 24}, "give a volatility"),
        ({"volatility": "1", "daily_pattern": "phase * up"}, "put 'up' in the volatility"),
        ({"volatility": "1 +"}, "the volatility, at character 4"),
    ],
)
def test_a_bad_model_is_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hb.RateModel(**{"rates": {"up -> down": "1"}} | changes)


def test_an_unused_parameter_warns_once_and_an_unknown_one_is_refused():
    with pytest.warns(UserWarning, match="no formula uses the parameter 'b'"):
        model = hb.RateModel({"up -> down": "c"}, {"b": 1, "c": 2})
    with warnings.catch_warnings(action="error"):
        assert pickle.loads(pickle.dumps(model.replace(c=3))).parameters == {"b": 1, "c": 3}
    with pytest.raises(ValueError, match="no parameter 'd'"):
        model.replace(d=1)


def test_a_model_is_a_value():
    market = example("committed_market")
    saved = json.loads(json.dumps(keywords(market)))
    for twin in (
        eval(repr(market), vars(hb)),
        copy.deepcopy(market),
        from_keywords("RateModel", saved),
    ):
        assert twin == market and hash(twin) == hash(market)
    assert market.replace(Z=2) != market
    with pytest.raises(TypeError):
        market.parameters["Z"] = 2
    with pytest.raises(AttributeError):
        market.volatility = "1"


def test_states_come_in_order_of_appearance_unless_given():
    rates = {"b -> c": 1, "a->b": "2"}
    assert hb.RateModel(rates).states == ("b", "c", "a")
    assert hb.RateModel(rates, states=list("abcd")).states == tuple("abcd")


@pytest.mark.parametrize(
    "model",
    [
        hb.Market(),
        hb.Market(0.3, 0.5, 2, H=7, alpha=1.5, min_fundamentalists=0.1),
        hb.Kirman([[0, 1], [2, 0]], 0.5, states=["h", "sigma_h_h"]),
        hb.Kirman(np.arange(9).reshape(3, 3), np.arange(9).reshape(3, 3) % 4),
    ],
)
def test_from_model_has_the_same_rates(model):
    formulas = hb.RateModel.from_model(model)
    assert formulas.states == model.states and hb.RateModel.from_model(formulas) == formulas
    found, _ = hb.theory.generator(formulas, n_agents=5)
    np.testing.assert_allclose(found.toarray(), master_equation(model, 5)[0], rtol=1e-13)


def test_from_model_has_the_same_volatility():
    market = hb.Market(r0=2, a0=3, b0=4, w=0.1, ticks_per_day=24)
    general, tuned = (observation_of(m) for m in (hb.RateModel.from_model(market), market))
    _, counts = hb.theory.generator(market, n_agents=5)
    np.testing.assert_allclose(general.volatility(counts), tuned.volatility(counts))
    np.testing.assert_allclose(general.pattern(np.arange(50)), tuned.pattern(np.arange(50)))


def test_from_model_renames_states_that_formulas_cannot_use():
    model = hb.Kirman(np.ones((4, 4)), 1, states=["t", "1 a", "t_", "in"])
    with pytest.warns(UserWarning, match="the states become"):
        assert hb.RateModel.from_model(model).states == ("t_", "state_1_a", "t__", "in_")
