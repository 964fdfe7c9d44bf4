"""The herding model as a Mesa model, with its switches scheduled by the exact kernel."""

from __future__ import annotations

import copy
import functools
import math
from typing import Any

import mesa
import numpy as np

from . import models, simulation
from ._core import checks, driver, seeds
from ._core.labels import Labelled
from ._individuals import nodes_of
from .models import Market, Model, keywords
from .simulation import Stepper
from .trajectory import Trajectory

__all__ = ["HerdingModel", "Trader"]

_DEFAULT_AGENTS = 100
_BYTES_PER_TRADER = 700
# A Market needs a positive h, which scales every rate. At the least there is, nobody ever switches.
_HALTED = math.ulp(0)
_RATES = (*keywords(Market()), "sigma")


class Trader(mesa.Agent):
    """One agent of a `HerdingModel`, which makes them.

    Attributes
    ----------
    node : hashable
        Its label in a networkx graph; otherwise its position, from 0.
    """

    def __init__(self, model: HerdingModel, index: int, node: Any) -> None:
        super().__init__(model)
        self._index, self.node = index, node

    @property
    def state(self) -> str:
        """The name of its state. Between steps it can be set, by name or by index."""
        run: Stepper = self.model._run
        return run.model.states[run.states.item(self._index)]

    @state.setter
    def state(self, value: str | int) -> None:
        run: Stepper = self.model._run
        run.set_state(self._index, models.state_index(run.model, "state", value))

    @property
    def independence(self) -> float:
        """The weight of its unprompted rates, fixed for the run."""
        return self.model._run.weight("independence", self._index)

    @property
    def susceptibility(self) -> float:
        """The weight of its herding rates, fixed for the run."""
        return self.model._run.weight("susceptibility", self._index)

    def remove(self) -> None:
        """Refuse, since the kernel would go on counting the trader."""
        raise RuntimeError("a trader cannot be removed: the population is fixed for the run")


class HerdingModel(mesa.Model):
    """Traders who switch in continuous time, and are seen every `dt`.

    Left alone, it follows the path of `simulate_agents` with the same arguments. To intervene,
    set a parameter, as in ``model.h = 1e-8``, or the `state` of some of ``model.agents``. Do so
    between steps, or before ``super().step()`` in a subclass; the run stays exact.

    Parameters
    ----------
    n_agents : int, optional
        Number of traders. By default that of `graph` or `initial_states`, or else 100.
    eps_cf, eps_fc, eps_cc, H, a_tau, alpha, h, r0, a0, b0, w, ticks_per_day, min_fundamentalists
        As in `Market`. Each is also an attribute, as `sigma` and `h` are for a `Kirman` model.
        Setting one is like `resume` with a new model. Setting a market's `h` to 0 halts it.
    model : Market or Kirman, optional
        The rates as one object, instead of those keywords. It too can be read and set.
    dt : float, optional
        Time that a step advances: by default one tick. A `Kirman` model has no default.
    graph, initial, initial_states, independence, susceptibility, record_events
        As in `simulate_agents`.
    rng : None, int, SeedSequence or Generator
        Source of the switches, the returns, and Mesa's own ``random`` and ``rng``.

    Attributes
    ----------
    datacollector : mesa.DataCollector
        Collects at the start and after each step: the count of each state, and ``log_price`` and
        ``log_return`` where they exist.
    """

    def __init__(
        self,
        n_agents: int | None = None,
        *,
        eps_cf: float = Market.eps_cf,
        eps_fc: float = Market.eps_fc,
        eps_cc: float = Market.eps_cc,
        H: float = Market.H,
        a_tau: float = Market.a_tau,
        alpha: float = Market.alpha,
        h: float = Market.h,
        r0: float = Market.r0,
        a0: float = Market.a0,
        b0: float = Market.b0,
        w: float = Market.w,
        ticks_per_day: int = Market.ticks_per_day,
        min_fundamentalists: float = Market.min_fundamentalists,
        model: Model | None = None,
        dt: float | None = None,
        graph: Any = None,
        initial: Labelled | None = None,
        initial_states: Labelled | None = None,
        independence: Labelled | None = None,
        susceptibility: Labelled | None = None,
        record_events: bool = False,
        rng: seeds.RNG = None,
    ) -> None:
        market = Market(
            eps_cf, eps_fc, eps_cc, H, a_tau, alpha, h, r0, a0, b0, w, ticks_per_day,
            min_fundamentalists,
        )  # fmt: skip
        if model is not None and market != Market():
            raise TypeError("give model or the market's parameters as keywords, not both")
        model = market if model is None else models.checked_model(model)
        simulation.entry_for(model, "agents")
        if dt is None and models.observation_of(model) is None:
            raise TypeError(
                f"a {models.kind_of(model)} model needs dt, the time that a step advances"
            )
        if n_agents is None and graph is None and initial_states is None:
            n_agents = _DEFAULT_AGENTS
        start = simulation.beginning(
            model,
            n_agents=n_agents,
            graph=graph,
            dt=driver.grid(models.ticks_per_day(model), 0, dt)[0],
            initial=initial,
            initial_states=initial_states,
            independence=independence,
            susceptibility=susceptibility,
            record_events=record_events,
            rng=rng,
        )
        size = start.n_agents or 0
        checks.memory(
            _BYTES_PER_TRADER * size, f"{size:,} Mesa agents", "use fewer, or simulate_agents"
        )
        super().__init__(rng=start.seed)
        self._run = Stepper(start)
        for name in vars(self).keys() & _parameters(self._run).keys() - {"states"}:
            if not np.array_equal(self.__dict__.pop(name), getattr(self, name)):
                checks.warn(
                    f"{name} was set before HerdingModel.__init__, which replaces it: pass it as "
                    "an argument, or give your own attribute another name"
                )
        for index, node in enumerate(nodes_of(graph, size)):
            Trader(self, index, node)

        # A lambda would not pickle, and Mesa 3.4 refuses a partial.
        reporters: dict[str, Any] = {
            state: [_count, [index, self]] for index, state in enumerate(model.states)
        }
        if self._run.price:
            reporters["log_price"] = "log_price"
        if self._run.ticks:
            reporters["log_return"] = "log_return"
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)

    def step(self) -> None:
        """Advance by `dt`, then collect."""
        self._run.step()
        self.datacollector.collect(self)

    def reset_rng(self, rng: seeds.RNG = None) -> None:
        """Reseed Mesa's generators, and go on along another future as `resume` does with `rng`.

        Parameters
        ----------
        rng : None, int, SeedSequence or Generator
            With None, the seed is whatever this version of Mesa resets its own generator to.
        """
        super().reset_rng(rng)
        seed = seeds.seed_of(copy.deepcopy(self.rng) if rng is None else rng)
        self.random.seed(seed)
        self._run.change(functools.partial(simulation.changed, rng=seed))

    def reset_randomizer(self, seed: int | None = None) -> None:
        """Reseed Mesa's ``random``, and go on along another future.

        Parameters
        ----------
        seed : int, optional
            As in Mesa.
        """
        super().reset_randomizer(seed)
        drawn = copy.copy(self.random).getrandbits(128)
        self._run.change(functools.partial(simulation.changed, rng=drawn))

    @property
    def dt(self) -> float:
        """Time that a step advances: days for a `Market`. Mesa's own clock counts steps."""
        return self._run.dt

    @property
    def counts(self) -> dict[str, int]:
        """The number of traders now in each state, by its name."""
        return dict(zip(self._run.model.states, self._run.counts.tolist(), strict=True))

    @property
    def log_price(self) -> float:
        """A market's log price now."""
        if self._run.price is None:
            raise AttributeError("log_price exists only for a Market")
        return self._run.log_price(self._run.price)

    @property
    def log_return(self) -> float:
        """A market's return over the last step, as `returns` draws it; 0 before the first."""
        if not self._run.ticks:
            raise AttributeError("log_return needs a Market, and a dt of a whole number of ticks")
        return self._run.log_return

    @property
    def trajectory(self) -> Trajectory:
        """A copy of the run so far, with a row for the start and one for each step.

        A row includes the states that were set at its time. They count as events, except before
        the first step, where they change the start. Its `model` and `seed` are the latest, but
        the prices and returns of earlier rows follow those of their time.
        """
        return self._run.trajectory()


class _Argument:
    """An argument of `HerdingModel` as its attribute.

    A parameter is read from the run, and set in it. Under any other name a subclass may keep what
    it likes, with a warning where it seems to expect an effect.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, model: HerdingModel | None, owner: type | None = None) -> Any:
        if model is None:
            return self
        name, own = self._name, vars(model)
        run = own.get("_run")
        values = own if run is None else {"model": run.model} | own | _parameters(run)
        if name not in values:
            raise AttributeError(f"{type(model).__name__!r} object has no attribute {name!r}")
        return values[name]

    def __set__(self, model: HerdingModel, value: Any) -> None:
        name, run = self._name, vars(model).get("_run")
        if run is None:
            model.__dict__[name] = value
        elif name == "n_agents":
            if value != len(run.states):
                raise ValueError(f"n_agents is fixed for the run, at {len(run.states):,}")
        elif name in _parameters(run):
            if name == "h" and isinstance(run.model, Market):
                value = checks.real("h", value) or _HALTED
            _go_on_under(run, type(run.model)(**keywords(run.model) | {name: value}))
        elif name == "model" and isinstance(value, Model):
            _go_on_under(run, value)
            model.__dict__.pop(name, None)
        else:
            if run.n_steps or name in _RATES:
                checks.warn(f"setting {name} has no effect: it is not a parameter of this run")
            model.__dict__[name] = value


for _name in (*_RATES, "model", "n_agents", "graph", "independence", "susceptibility"):
    setattr(HerdingModel, _name, _Argument(_name))


def _go_on_under(run: Stepper, model: Model) -> None:
    if model != run.model:
        run.change(functools.partial(simulation.changed, model=model))


def _parameters(run: Stepper) -> dict[str, Any]:
    """What can be read from a run, by the name of its argument."""
    values = vars(run.model) | {"n_agents": len(run.states)}
    return (
        values | {"h": 0.0} if isinstance(run.model, Market) and run.model.h == _HALTED else values
    )


def _count(state: int, model: HerdingModel) -> int:
    return int(model._run.counts.item(state))
