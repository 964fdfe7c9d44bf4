"""The derived limit, against the literature and against the rates themselves at a huge N."""

import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import herdabm as hb
from herdabm.models import equations_of, volatility_at
from herdabm.theory import OutOfReachError, UndefinedError, derive_limit


def two_states(rate, quantities=None, **parameters):
    """X is the count of the target, and Y that of the source."""
    rates = {
        f"{source} -> {target}": rate.replace("X", target).replace("Y", source)
        for source, target in (("down", "up"), ("up", "down"))
    }
    return hb.RateModel(rates, parameters, quantities=quantities)


VOTER = two_states("a + (X / N)**q", a=0.1, q=2)


def test_the_market_gives_the_papers_equation():
    limit = derive_limit(hb.Market())
    assert (limit.kind, limit.order) == ("diffusion", 0)
    lines = str(limit).splitlines()
    assert lines[1] == (
        "dn_f = 86400*h*(eps_cf*(1 - n_f) - eps_fc*n_f)/tau dt"
        " + sqrt(172800*h*n_f*(1 - n_f)/tau) dW"
    )
    assert "x = (1 - n_f)/n_f" in lines
    assert r"\varepsilon_{\mathrm{cf}}" in limit._repr_latex_()
    speed = 86_400 * 0.3e-8 * (1 + 0.7 * 4) ** 2
    point = {"optimist": 0.5, "pessimist": 0.3, "fundamentalist": 0.2}
    assert_allclose(limit.drift(point)[0], speed * (0.8 * 1.1 - 0.2 * 3), rtol=1e-14)
    assert_allclose(limit.covariance(point)[0, 0], speed * 2 * 0.2 * 0.8, rtol=1e-14)
    assert_allclose(limit.fixed_points()["fundamentalist"], [1.1 / 4.1], rtol=1e-12)
    assert str(pickle.loads(pickle.dumps(limit))) == str(limit)


@pytest.mark.parametrize(("gamma", "order"), [(0, 0), (0.1, 0.1), (0.9, 0.9), (1, 1), (2, 1)])
def test_the_order_of_the_noise(gamma, order):
    limit = derive_limit(two_states("s + h * N**(1 - gamma) * X / N", s=0.5, h=2, gamma=gamma))
    assert limit.order == order
    assert limit.kind == ("deterministic" if gamma else "diffusion")
    noise = 2 * 2 * 0.21 * (gamma <= 1) + 0.5 * (gamma >= 1)
    assert_allclose(limit.covariance([0.3, 0.7]), [[noise, -noise], [-noise, noise]])


@pytest.mark.parametrize(
    ("there", "back"),
    [
        ("0.1 * 3 * up", "0.3 * down"),
        ("up * abs(up - down) / N", "down * abs(down - up) / N"),
        ("up * exp(up / N) * exp(down / N)", "down * exp(1)"),
        ("N * (up / N)**1.5 / sqrt(up / N)", "down"),
        ("exp(log(up))", "N - up"),
        ("up * (1 if up > down else 2)", "2 * down if up <= down else down"),
    ],
)
def test_terms_of_order_n_cancel_however_they_are_written(there, back):
    limit = derive_limit(hb.RateModel({"down -> up": there, "up -> down": back}))
    assert limit.kind == "diffusion"
    assert_allclose(limit.drift([0.3, 0.7]), 0, atol=1e-15)


def test_a_flux_may_diverge_around_a_cycle():
    rates = {"a -> b": "b * c / N", "b -> c": "c * a / N", "c -> a": "1 + a * b / N"}
    assert_allclose(derive_limit(hb.RateModel(rates)).drift([0.2, 0.3, 0.5]), [0.5, 0, -0.5])


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (hb.Kirman([[0, 1], [1, 0]], [[0, 1], [1 + 1e-15, 0]]), r"term N \* \(n_state_0\*n_"),
        (two_states("Y * (1 + X)"), r"term N\*\*2 .* do not multiply it by the count"),
        (two_states("N * X"), r"the noise between 'down' and 'up' has the term N \* "),
        (two_states("log(X)"), r"term log\(N\)"),
        (two_states("X * (2 if 5 < t < 5.001 and X > Y else 1)"), "the drift of 'down'"),
        (two_states("X * (2 if X > 0.999 * N else 1)"), "the drift of 'down'"),
        (two_states("(1 + X)**1e9"), r"N\*\*1000000000"),
    ],
)
def test_a_missing_limit_names_the_term(model, words):
    with pytest.raises(UndefinedError, match=words):
        derive_limit(model)


FUNCTIONS = {name: getattr(mpmath, name) for name in ("exp", "log", "sqrt", "tanh", "sin", "cos")}


def random_rate(rng, depth):
    """A positive formula, as text that is also Python."""
    if depth == 0:
        return str(rng.choice(["a", "b", "c", "N", "(a / N)", "(b / N)", "k", "2", "(N - c)"]))
    x, y, z = (random_rate(rng, int(rng.integers(depth))) for _ in range(3))
    share = f"({x} / ({x} + {y}))"
    forms = [
        f"({x} + {y})",
        f"({x} * {y})",
        f"({x} / {y})",
        f"({x} / max({y}, 0.5))",
        f"min({x}, {y})",
        f"max({x} - {y}, 1)",
        f"(1 + abs({x} - {y}))",
        f"({x} if {y} < 1.3 * {z} else {z})",
        f"({x} + 1)**k",
        f"sqrt({x})",
        f"exp({share})",
        f"log(1 + {share})",
        f"tanh({x})",
        f"(2 + sin({share}) * cos({share}))",
        f"(1 + {share} / N)**N",
    ]
    return str(rng.choice(forms))


def finite_coefficients(rates, fractions, n):
    counts = {state: n * mpmath.mpf(x) / 1000 for state, x in zip("abc", fractions, strict=True)}
    names = FUNCTIONS | counts | {"N": n, "k": mpmath.mpf(3) / 2}
    drift, covariance = np.zeros(3, object), np.zeros((3, 3), object)
    for switch, text in rates.items():
        flow = counts[switch[0]] * eval(text, names)
        change = np.array([(s == switch[-1]) - (s == switch[0]) for s in "abc"], object)
        drift += change * flow / n
        covariance += np.outer(change, change) * flow / n**2
    return drift, covariance


def test_random_formulas_agree_with_their_rates_at_a_huge_n():
    rng, outcomes = np.random.default_rng(21), []
    points = [(137, 541, 322), (703, 89, 208), (211, 173, 616)]
    for _ in range(120):
        herding, own = random_rate(rng, 2), [random_rate(rng, 3) for _ in range(3)]
        scale = rng.choice(["1", "N", "N**2"])
        rates = {
            "a -> b": f"{own[0]} / {scale} + (b + k) * min({herding}, 3)",
            "b -> a": f"{own[1]} / {scale} + a * min({herding}, 3)",
            "b -> c": f"{own[2]} / {scale}",
        }
        if rng.random() < 0.4:
            rates = {switch: f"({text}) / N" for switch, text in rates.items()}
        with mpmath.workdps(400):
            n = mpmath.mpf(10) ** 60
            exact = [finite_coefficients(rates, point, n) for point in points]
            try:
                limit = derive_limit(hb.RateModel(rates, {"k": 1.5}))
            except UndefinedError:
                edges = [(990, 3, 7), (3, 990, 7), (3, 7, 990), (480, 510, 10), (10, 480, 510)]
                exact += [finite_coefficients(rates, point, n) for point in edges]
                assert max(abs(x) for drift, _ in exact for x in drift) > 1e6, rates
                outcomes.append("none")
                continue
            except OutOfReachError:
                outcomes.append("refused")
                continue
            outcomes.append(limit.kind)
            for point, (drift, covariance) in zip(points, exact, strict=True):
                fractions, scaled = np.array(point) / 1000, covariance * n**limit.order
                close = {"rtol": 1e-9, "atol": 1e-10, "err_msg": str(rates)}
                assert_allclose(limit.drift(fractions), drift.astype(float), **close)
                assert_allclose(limit.covariance(fractions), scaled.astype(float), **close)
    assert min(map(outcomes.count, ("none", "diffusion", "deterministic"))) >= 10
    assert outcomes.count("refused") <= 6


@pytest.mark.parametrize("step", ["Q * Q + Q", "(1 + Q)**(1 + Q)", "tanh(Q) / (2 + sin(Q))"])
def test_quantities_that_double_at_each_level_stay_small(step):
    quantities = {"q0": "(up + 1) / (N + 3)"}
    quantities |= {f"q{i + 1}": step.replace("Q", f"q{i}") for i in range(60)}
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(derive_limit, two_states("1 + X * q60 / N", quantities)).result()
        assert len(pool.submit(str, limit).result()) < 20_000
    assert limit.order == 1


@pytest.mark.parametrize("rate", ["X**X**X**X", "exp(X - Y)", "N**(X / N)", "X**1e300", "sin(X)"])
def test_what_has_no_expansion_is_refused(rate):
    with pytest.raises(OutOfReachError, match="the rate of 'down -> up'"):
        derive_limit(two_states(rate))


def test_the_work_is_bounded(monkeypatch):
    monkeypatch.setattr("herdabm.models._coefficients.MAX_WORK", 20)
    with pytest.raises(OutOfReachError, match="too large"):
        derive_limit(two_states("1 / (1 + X) + 1 / (2 + Y)"))


def test_fixed_points_of_the_nonlinear_voter():
    table = derive_limit(VOTER).fixed_points()
    low = (1 - math.sqrt(1 - 4 * 0.1)) / 2
    assert list(table) == ["down", "up", "stable", "var_down", "var_up"]
    assert_allclose(table["down"], [low, 0.5, 1 - low], rtol=1e-12)
    assert list(table["stable"]) == [True, False, True]
    assert_allclose(table["var_up"], [1 / 6, np.nan, 1 / 6], rtol=1e-10)
    critical = derive_limit(VOTER.replace(a=0.25)).fixed_points()
    assert critical.to_numpy().tolist() == [[0.5, 0.5, True, math.inf, math.inf]]


def test_fixed_points_on_edges_and_jumps():
    epidemic = hb.RateModel({"S -> I": "beta * I / N", "I -> S": "1"}, {"beta": 4})
    table = derive_limit(epidemic).fixed_points()
    assert_allclose(table[["I", "var_I"]], [[0.75, 0.25], [0, np.nan]])
    majority = derive_limit(two_states("1 if X > Y else 0.1")).fixed_points()
    assert list(majority["stable"]) == [True, False, True]
    with pytest.raises(UndefinedError, match="not isolated"):
        derive_limit(two_states("X")).fixed_points()


def test_independent_agents_fluctuate_as_a_multinomial():
    table = derive_limit(hb.Kirman([[0, 2, 3], [1, 0, 3], [1, 2, 0]], 0)).fixed_points()
    shares = np.array([1, 2, 3]) / 6
    assert_allclose(table.iloc[0].to_numpy(float), [*shares, 1, *(shares * (1 - shares))])


def test_bad_points_are_refused():
    limit = derive_limit(two_states("1 + t"))
    assert_allclose(limit.drift([0.25, 0.75], t=3), [2, -2])
    for fractions, words in ([0.5, 0.5], "give t"), ([30, 70], "sum to 1"), ([1], "one value"):
        with pytest.raises(ValueError, match=words):
            limit.drift(fractions)


def test_the_first_state_keeps_its_digits_at_both_ends():
    equations = equations_of(two_states("0.5 + (N - Y)"))
    n = np.array([1e-30, 1.0])
    assert_allclose(equations.first_state(n, n[::-1])[1], 2e-30, rtol=1e-14)
    assert equations_of(hb.Market()).closed
    assert equations_of(hb.Market(), 50).closed
    assert not equations_of(hb.Kirman([[0, 1, 1], [1, 0, 1], [2, 1, 0]], 1)).closed


def test_the_langevin_equation_keeps_n():
    drift, variance = equations_of(two_states("1 + X**2"), 10).first_state(0.3, 0.7)
    assert_allclose([drift, variance], [(7 * 10 - 3 * 50) / 10, (7 * 10 + 3 * 50) / 100])


def test_quantities_in_the_limit():
    point = np.array([0.2, 0.5, 0.3])
    assert_allclose(equations_of(hb.Market()).quantity("mood", point), 0.25)
    assert_allclose(volatility_at(hb.Market(), point), 2)
    with pytest.raises(UndefinedError, match="the quantity 'm' has no limit: it grows as N"):
        equations_of(two_states("1", {"m": "up - down"})).quantity("m", point[1:])


def test_sympy_is_loaded_only_to_print():
    code = "import sys, herdabm as hb; hb.theory.derive_limit(hb.Market()); print(*sys.modules)"
    assert "sympy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
