"""Systems with exact answers, drawn at random from a seed, and the judgement of a search's row against them.

Every third system is of a hard kind, which could mislead a search. Those take turns, and `HARD` lists them.
"""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from random import Random
from typing import Any

import exact
import networkx as nx
import numpy as np
from exact import Answer, CompleteGraph, Kind
from scipy.optimize import brentq
from scipy.special import expit, zeta
from systems import as_function

import gpu_nmmv
from gpu_nmmv.text import format_with_error

Model = dict[str, Any]

SIGMAS = 3
"""A number is wrong if it misses the exact one by more errors. Right errors allow that once in 370 times."""

PRECISION = 0.01
"""The tolerance of a search, as a share of the exact value."""

USUAL_NOISE = 0.01
"""Systems whose transition lies below this noise are drawn again: their runs take minutes to see a flip."""


@dataclass(frozen=True)
class Drawn:
    kind: str
    model: Model
    answer: Answer

    @property
    def tolerance(self) -> float:
        return float(f"{PRECISION * (1 if math.isnan(self.answer.high) else self.answer.high):.1g}")

    def __str__(self) -> str:
        return " ".join(f"{name}={getattr(value, '__name__', value)}" for name, value in self.model.items())


def _between(rng: Random, low: float, high: float) -> float:
    """Evenly in the logarithm, to three digits."""
    return float(f"{low * (high / low) ** rng.random():.3g}")


def _dynamics(rng: Random, regimes: tuple[str, ...] = ("aging", "aging", "antiaging", "standard")) -> Model:
    if (regime := rng.choice(regimes)) == "standard":
        return {"regime": regime}
    name = rng.choice(["exponential", "linear", "rational", "power-law", "logistic"])
    model: Model = {"activation": name, "beta": _between(rng, 0.05, 1), "regime": regime}
    model["nu_inf" if regime == "aging" else "nu0"] = _between(rng, 0.1, 0.7)
    if name == "logistic":
        model["a_star"] = rng.randint(1, 8)
    return model


def _nu(model: Model) -> np.ndarray:
    ends = model.get("nu0", 1), model.get("nu_inf", 1)
    return exact.activation(model.get("activation", "linear"), model.get("beta", 0), *ends, model.get("a_star", 0))


def _q_voter(q: int, model: Model) -> CompleteGraph:
    return CompleteGraph(lambda y, a: (a / 2, (1 - a) * y**q), 1, _nu(model), model.get("aging_on") == "social")


def _heat_bath(coupling: float) -> Callable[..., Any]:
    """A user's rule whose field is divided by the degree, so that it has a limit on the complete graph."""

    def rule(spin: int, degree: int, opposed: Any, noise: float) -> Any:
        return expit(-2 * coupling * (degree - 2 * opposed) / (max(degree, 1) * noise))

    rule.__name__ = f"heat_bath({coupling})"
    return rule


def complete_graph(rng: Random) -> tuple[Model, Answer]:
    """Any rule, with any activation."""
    name = rng.choice(["q-voter"] * 4 + ["voter"] * 2 + ["own", "inertia", "threshold", "other"])
    model: Model = {"network": "complete", "rule": name} | _dynamics(rng)
    if name == "other":
        model["rule"] = rng.choice(["majority", "glauber", "watts:t=0.3"])
        return model, Answer(Kind.NO_ORDER if model["rule"].startswith("watts") else Kind.NO_LIMIT)
    if name == "own":
        coupling = _between(rng, 0.03, 30)
        graph = CompleteGraph(lambda y, t: (0, expit(-2 * coupling * (1 - 2 * y) / t)), 100 * coupling, _nu(model))
        return model | {"rule": _heat_bath(coupling)}, graph.answer()
    model["aging_on"] = rng.choice(["all", "social"])
    social = model["aging_on"] == "social"
    if name == "inertia":
        theta = round(rng.uniform(0.1, 0.4), 2)
        step = theta / (1 - theta)
        graph = CompleteGraph(lambda y, f: (f, (1 - 2 * f) * (2 * y - 1 > step)), 0.5, _nu(model), social, step)
        return model | {"rule": f"inertia:theta={theta}"}, graph.answer()
    if name == "threshold":
        t = round(0.5 + rng.choice([-1, 1]) * rng.uniform(0.1, 0.35), 2)
        graph = CompleteGraph(lambda y, a: (a / 2, (1 - a) * (y >= t)), 1, _nu(model), social, abs(1 - 2 * t))
        return model | {"rule": f"threshold:t={t}"}, graph.answer()
    if name == "voter":
        return model, _q_voter(1, model).answer()
    q = rng.randint(2, 8)
    return model | {"rule": f"q-voter:q={q},repeat={rng.choice(['no', 'yes'])}"}, _q_voter(q, model).answer()


def near_tricritical(rng: Random) -> tuple[Model, Answer]:
    """A q-voter whose weakest activation is moved until the first slope is ±0.003 to ±0.03."""
    slope = rng.choice([-1, 1]) * _between(rng, 0.003, 0.03)
    while True:
        q, model = rng.randint(4, 7), _dynamics(rng, ("aging", "antiaging"))
        model |= {"network": "complete", "rule": f"q-voter:q={q}", "aging_on": rng.choice(["all", "social"])}
        weakest = "nu_inf" if model["regime"] == "aging" else "nu0"

        def miss(nu: float, q: int = q, model: Model = model, weakest: str = weakest) -> float:
            return _q_voter(q, model | {weakest: nu}).first_slope() - slope

        if miss(0.1) * miss(0.99) < 0:
            model[weakest] = round(brentq(miss, 0.1, 0.99, xtol=1e-4), 3)
            return model, _q_voter(q, model).answer()


def _ising(network: Any, branching: float) -> tuple[Model, Answer]:
    return {"network": network, "rule": "glauber", "regime": "standard"}, exact.ising_on_a_random_graph(branching)


def _with_degrees(weights: Mapping[int, float]) -> tuple[Model, Answer]:
    label = "degrees:" + ",".join(f"{k}={weight:g}" for k, weight in weights.items())
    return _ising(label, exact.branching_of(np.array(list(weights)), np.array(list(weights.values()))))


def _scale_free(gamma: float, kmin: int, kmax: int) -> tuple[Model, Answer]:
    degrees = np.arange(kmin, kmax + 1)
    return _ising(f"sf:gamma={gamma},kmin={kmin},kmax={kmax}", exact.branching_of(degrees, degrees**-gamma))


def random_graph(rng: Random) -> tuple[Model, Answer]:
    """The Ising model, with degrees that small graphs can show."""
    family = rng.choice(["rr", "er", "sf", "degrees"])
    if family == "rr":
        k = rng.randint(3, 20)
        return _ising(f"rr:k={k}", k - 1)
    if family == "er":
        mean = _between(rng, 2.5, 20)
        return _ising(f"er:k={mean}", mean)
    if family == "sf":
        kmin = rng.randint(2, 6)
        return _scale_free(round(rng.uniform(2.2, 4), 1), kmin, kmin * rng.randint(3, 6))
    return _with_degrees({k: rng.randint(1, 9) for k in sorted(rng.sample(range(1, 14), rng.randint(2, 4)))})


def directed(rng: Random) -> tuple[Model, Answer]:
    """The majority rule where each node hears k others. Contrarians and negative links each reverse a pull."""
    k, contrarians, negative = rng.randint(3, 15), *(rng.choice([0, round(rng.uniform(0.02, 0.25), 2)]) for _ in "cn")
    model: Model = {"network": f"directed:k={k}", "regime": "standard", "negative_links": negative}
    model |= {"agents": f"{contrarians}:contrarian=yes"} if contrarians else {}
    gain = (1 - 2 * contrarians) * (1 - 2 * negative) * k * math.comb(k - 1, (k - 1) // 2) / 2 ** (k - 1)
    return model, exact.continuous((1 - 1 / gain) / 2)


def lattice(rng: Random) -> tuple[Model, Answer]:
    name = rng.choice(list(exact.LATTICES))
    return {"network": name, "rule": "glauber", "regime": "standard"}, exact.continuous(exact.LATTICES[name])


def near_percolation(rng: Random) -> tuple[Model, Answer]:
    """Graphs that branch by 0.7 to 2, where 1 is the threshold."""
    branching = round(rng.uniform(0.7, 2), 2)
    if rng.random() < 0.5:
        return _ising(f"er:k={branching}", branching)
    threes = min(round(100 * branching / (6 - 2 * branching)), 95)
    return _with_degrees({1: 100 - threes, 3: threes})


def rare_hubs(rng: Random) -> tuple[Model, Answer]:
    """One node in 100 to 10,000 is a hub, or a steep power law has a far cut-off."""
    if rng.random() < 0.5:
        return _scale_free(round(rng.uniform(3, 4.5), 1), rng.randint(2, 5), round(_between(rng, 50, 200)))
    return _with_degrees({rng.randint(3, 6): round(_between(rng, 100, 10**4)) - 1, rng.randint(15, 80): 1})


def growing_hubs(rng: Random) -> tuple[Model, Answer]:
    """A cut-off that grows with the size. A quarter of these families are given as a user's function."""
    kmin = rng.randint(2, 5)
    gamma = round(rng.uniform(2.1, 2.5), 1) if (majority := rng.random() < 0.25) else round(rng.uniform(2.3, 5), 1)
    name = f"sf:gamma={gamma},kmin={kmin}"
    if not majority and rng.random() < 0.25:
        name, gamma = f"ba:m={kmin}", 3
    network: Any = name
    if rng.random() < 0.25:
        network = as_function(name)
        network.__name__ = f"function({name})"
    if majority:  # its f_c tends to 1/2 if the mean of k^(3/2) diverges
        return {"network": network} | _dynamics(rng), Answer(Kind.NO_LIMIT)
    return _ising(network, math.inf if gamma <= 3 else zeta(gamma - 2, kmin) / zeta(gamma - 1, kmin) - 1)


def slow_agents(rng: Random) -> tuple[Model, Answer]:
    """The Ising model, in which a share of the agents is seldom active. That leaves its equilibrium as it is."""
    model, answer = random_graph(rng)
    return model | {"agents": f"{_between(rng, 0.005, 0.3)}:activity={_between(rng, 1e-5, 0.3):f}"}, answer


def with_core(degree: int, share: float, inner_degree: int) -> tuple[Model, Answer]:
    """The Ising model on a user's regular graphs, in which a share of the nodes has further links among itself."""

    def family(size: int, seed: int) -> nx.Graph:
        graph, core = nx.random_regular_graph(degree, size, seed), 2 * round(share * size / 2)
        if core > inner_degree:
            graph.add_edges_from(nx.random_regular_graph(inner_degree, core, seed + 1).edges)
        return graph

    family.__name__ = f"with_core({degree},{share},{inner_degree})"
    # The further links of each kind that follow an ordinary link, and those that follow a link of the core.
    following = np.array([[degree - 1, share * inner_degree], [degree, inner_degree - 1]])
    return _ising(family, np.linalg.eigvals(following).real.max())


def dense_core(rng: Random) -> tuple[Model, Answer]:
    return with_core(rng.randint(3, 6), _between(rng, 0.015, 0.3), rng.randint(3, 12))


def reentrant(transitions: list[float]) -> Callable[..., Any]:
    """A q-voter with q = 3 orders below a = 1/3. Here a passes that value at each of three values of the noise."""
    first, second, third = transitions
    noise = [0, first, (first + second) / 2, second, (second + third) / 2, third, 1]

    def rule(spin: int, degree: int, opposed: Any, f: float) -> Any:
        a = np.interp(f, noise, [0, 1 / 3, 1 / 2, 1 / 3, 1 / 6, 1 / 3, 1])
        return a / 2 + (1 - a) * (opposed / max(degree, 1)) ** 3

    rule.__name__ = f"reentrant({first},{second},{third})"
    return rule


def several_transitions(rng: Random) -> tuple[Model, Answer]:
    """A user's rule that orders, disorders and orders again. No single row is right for it."""
    transitions = sorted(step / 20 for step in rng.sample(range(1, 17), 3))
    model = {"network": "complete", "rule": reentrant(transitions), "regime": "standard"}
    return model, Answer(Kind.SEVERAL, transitions[0], transitions[-1])


def jump_with_strong_aging(rng: Random) -> tuple[Model, Answer]:
    while True:
        q, model = rng.randint(4, 8), _dynamics(rng, ("aging",))
        model |= {"network": "complete", "rule": f"q-voter:q={q}", "aging_on": "social"}
        model["nu_inf"] = _between(rng, 0.1, 0.25)
        if (answer := _q_voter(q, model).answer()).kind is Kind.JUMP:
            return model, answer


ORDINARY = [complete_graph] * 6 + [random_graph] * 3 + [lattice]
HARD = [near_tricritical, near_percolation, rare_hubs, growing_hubs]
HARD += [slow_agents, dense_core, several_transitions, jump_with_strong_aging]
KINDS = {kind.__name__: kind for kind in (*ORDINARY, *HARD, directed)}


def draw(seed: int, number: int, only: str | None = None) -> Drawn:
    """The same for each seed and number, whatever else is drawn. It is `only` of one kind, if that is given."""
    rng = Random(f"{seed} {number}")
    kind = HARD[number // 3 % len(HARD)] if number % 3 == 2 else rng.choice(ORDINARY)
    kind = KINDS[only] if only else kind
    while True:
        model, answer = kind(rng)
        if not answer.high < USUAL_NOISE and not _oscillates(model):
            return Drawn(kind.__name__, model, answer)


def _oscillates(model: Model) -> bool:
    """The exact answers are for a stationary m, which strong antiaging can replace by one that oscillates."""
    if model["regime"] != "antiaging" or model["network"] != "complete":
        return False
    return bool((gpu_nmmv.theory.critical(**model, size=1000)["f_oscillation"] > 0).any())


class Mark(Enum):
    RIGHT = "right"
    DOUBTED = "doubted"
    WRONG = "wrong"


def mark(row: Mapping[Any, Any], answer: Answer) -> Mark:
    """A row that states a verdict is right or wrong. Any other flag is a doubt."""

    def hits(column: str, value: float) -> bool:
        return bool(abs(row[column] - value) <= SIGMAS * row[f"{column}_err"])

    if row["flag"] == "ok":
        right = answer.kind is Kind.CONTINUOUS and hits("f_c", answer.high)
    elif row["flag"] == "discontinuous":
        right = (
            answer.kind is Kind.JUMP and "f_low" in row and hits("f_low", answer.low) and hits("f_high", answer.high)
        )
    elif row["flag"] == "no-limit":
        right = answer.kind is Kind.NO_LIMIT
    elif row["flag"] == "no-order":  # also the word for a temperature that grows with the complete graph
        right = answer.kind is Kind.NO_ORDER or (answer.kind is Kind.NO_LIMIT and "grows with" in row["note"])
    else:
        return Mark.DOUBTED
    return Mark.RIGHT if right else Mark.WRONG


def trial(seed: int, number: int, budget: float | None, only: str | None = None) -> tuple[str, Mark, str]:
    """Search one drawn system on one core. Returns its kind, its mark, and a line that tells what was found."""
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)
    system = draw(seed, number, only)
    how: Model = {"backend": "cpu", "threads": 1, "progress": False, "seed": number + 1}
    try:
        row = gpu_nmmv.phase_diagram(**system.model | how, tolerance=system.tolerance, budget=budget).iloc[0]
    except gpu_nmmv.InputError as refusal:
        return system.kind, Mark.DOUBTED, f"{number} {system}: refused, since {refusal}"
    answer, names = system.answer, [name for name in ("f_c", "f_low", "f_high") if row.get(name, math.nan) >= 0]
    found = " to ".join(format_with_error(row[name], row[f"{name}_err"]) for name in names)
    exactly = " to ".join(f"{end:.6g}" for end in sorted({answer.low, answer.high}) if not math.isnan(end))
    line = f"{number} {system}: {row['flag']} {found}, {row['outcome']}; exact is {answer.kind.value} {exactly}"
    return system.kind, mark(row, answer), line
