"""The example models, and random formulas in up, down, the parameter a, N and t."""

import tomllib
from pathlib import Path

from hypothesis import strategies as st

import herdabm as hb

LEAVES = st.sampled_from(["up", "down", "N", "t", "a", "0", "1", "2", "3", "0.5", "pi", "1e3"])
OPERATORS = st.sampled_from(["+", "-", "*", "/", "**"])


def _grown(parts):
    functions = st.sampled_from(["exp", "log", "sqrt", "abs", "tanh", "sin", "cos", "-"])
    signs = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
    comparisons = st.builds("{} {} {}".format, parts, signs, parts)
    conditions = st.one_of(
        comparisons,
        st.builds("{} {} {}".format, comparisons, signs, parts),
        st.builds("{} {} {}".format, comparisons, st.sampled_from(["and", "or"]), comparisons),
    )
    operations = st.builds("{} {} {}".format, parts, OPERATORS, parts)
    return st.one_of(
        operations,
        operations.map("({})".format),
        st.builds("{}({})".format, functions, parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds("({} if {} else {})".format, parts, conditions, parts),
    )


FORMULAS = st.recursive(LEAVES, _grown, max_leaves=10)


def example(name):
    """A model of examples/models."""
    with (Path(__file__).parents[1] / "examples" / "models" / f"{name}.toml").open("rb") as file:
        return hb.RateModel(**tomllib.load(file))
