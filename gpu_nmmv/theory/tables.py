"""The public functions of the theory. Each returns a DataFrame."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, TypeVar, Unpack, cast

import numpy as np
import pandas as pd

from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.errors import InputError, check_keywords, checked_choice, checked_integer, checked_number
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import CUSTOM, Activation
from gpu_nmmv.model.rule import MAJORITY, Rule
from gpu_nmmv.model.values import parse_values
from gpu_nmmv.networks.agents.quenched_disorder import NO_QUENCHED_DISORDER, UNBALANCED_AGENTS_NOTE, QuenchedDisorder
from gpu_nmmv.networks.conversion.integer_weights import choose_integer_weights
from gpu_nmmv.networks.degrees import DegreeDistribution
from gpu_nmmv.networks.families.random_graphs import LARGEST_DEGREE
from gpu_nmmv.networks.member_labels import call_for_member, stack_member_tables
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.sizes import check_fits_in_memory, resolve_size
from gpu_nmmv.networks.varying import Vary, make_variants
from gpu_nmmv.settings import ModelAndSizeOptions, Values
from gpu_nmmv.theory import predict, qmf
from gpu_nmmv.theory.mean_field import closed_forms as hmf
from gpu_nmmv.theory.mean_field.general import StabilityLimits, describe_several_transitions
from gpu_nmmv.theory.mean_field.interface import MeanFieldTheory
from gpu_nmmv.theory.mean_field.majority import MajorityTheory
from gpu_nmmv.theory.mean_field.relaxation import magnetization_in_time
from gpu_nmmv.theory.optimal_beta import DEFAULT_BETA_RANGE, find_optimal_beta
from gpu_nmmv.theory.residence import NoStationaryState

OSCILLATES = "disorder is unstable to oscillations of m"
STABLE = "no transition: disorder is stable at every noise"

MOST_POINTS, MOST_ROWS = 10**6, 10**8


class Options(ModelAndSizeOptions, total=False):
    """The keywords that these functions share with `scan`."""

    vary: Vary


@dataclass(frozen=True)
class _Case:
    network: Network | None
    size: int | None
    degrees: DegreeDistribution
    rule: Rule
    activation: Activation
    betas: tuple[float, ...]
    society: QuenchedDisorder

    @property
    def models(self) -> list[MeanFieldTheory]:
        parts = self.degrees, self.rule, self.activation
        return [predict.make_theory(*parts, beta, self.society, self.size) for beta in self.betas]

    def noise(self, given: Values, rows_each: int = 1) -> np.ndarray:
        """Return the values of the noise, for a table that has so many rows for each of them and each β."""
        values = np.array(parse_values("noise", given, 0, self.rule.noise.max_allowed))
        if (points := len(values) * len(self.betas)) > MOST_POINTS or points * rows_each > MOST_ROWS:
            raise InputError(
                f"too big: {points:,} points in {points * rows_each:,} rows, and theory takes {MOST_POINTS:,} points"
                f" and {MOST_ROWS:,} rows"
            )
        return values


def _case(network: Any, beta: Values | None, **options: Any) -> _Case:
    """Check a model and its size, and return what mean-field theory needs to know of them."""
    check_keywords(options, Options)
    size, side = options.pop("size", None), options.pop("side", None)
    model = ModelDefinition.of(network, options)
    rule = model.make_rule()
    activation, betas = model.make_activation(beta)
    network = model.network
    if isinstance(network, Mapping):
        if model.direction or model.weights:
            raise InputError("a distribution of degrees has no directions or weights")
        shares = np.array([checked_number("a degree's weight", weight, 0) for weight in network.values()])
        if not shares.sum():
            raise InputError("the degree distribution is empty")
        degrees = DegreeDistribution.from_degrees([checked_integer("a degree", k) for k in network], shares)
        return _Case(None, None, degrees, rule, activation, betas, model.place_agents(rule, None))
    resolved = choose_integer_weights(model.read_network(), MAJORITY, NO_QUENCHED_DISORDER, for_theory=True)
    nodes = resolve_size(resolved, size, side)
    degrees = resolved.degrees(nodes)
    society = model.place_agents(rule, resolved)
    if society.named and nodes is None:
        raise InputError("agents by name need the network's --size")
    if nodes:
        society.check(nodes)
    if resolved.dimension:
        log.warning("Theory ignores a lattice's short loops, and is only a rough guide there.")
    if nodes is None and degrees.k[-1] == LARGEST_DEGREE:
        log.info("With no size given, the degrees are cut at %d.", LARGEST_DEGREE)
    return _Case(resolved, nodes, degrees, rule, activation, betas, society)


_Function = TypeVar("_Function", bound=Callable[..., pd.DataFrame])


def _for_each_member(function: _Function) -> _Function:
    """Let a function of a model take the keyword `vary`, for which it returns one table with a column for each name."""

    @wraps(function)
    def with_vary(network: Any = None, *, vary: Vary = None, **options: Any) -> pd.DataFrame:
        if vary is not None and isinstance(network, ModelDefinition):
            options = network.keywords() | options
            network = options.pop("network")
        members = make_variants({"network": network} | options, vary)
        tables = [call_for_member(member.labels, partial(function, **member.settings)) for member in members]
        labels = [member.labels for member in members]
        return stack_member_tables(list(zip(labels, tables))) if labels[0] else tables[0]

    return cast(_Function, with_vary)


def _long(beta: float, noise: np.ndarray, name: str, axis: np.ndarray, value: str, values: np.ndarray) -> pd.DataFrame:
    """A row for each entry of `values` (noise, axis)."""
    columns = {"noise": np.repeat(noise, len(axis)), name: np.tile(axis, len(noise)), value: np.ravel(values)}
    return pd.DataFrame({"beta": beta} | columns)


@_for_each_member
def magnetization(
    network: Any = None,
    *,
    beta: Values | None = None,
    noise: Values,
    method: str = "hmf",
    **options: Unpack[Options],
) -> pd.DataFrame:
    """The stationary m reached from order; `m_other` is a second stable solution where one coexists.

    HMF solves x = Σ_k k P(k) x_k / ⟨k⟩ with x_k = F_k(x) / (F_k(x) + F_k(1 - x)).
    `network` is as in `scan`, or a dictionary from degree to probability.
    """
    case = _case(network, beta, **options)
    values = case.noise(noise)
    m, other = np.hstack([predict.magnetization(model, values, method) for model in case.models])
    points = {"beta": np.repeat(case.betas, len(values)), "noise": np.tile(values, len(case.betas))}
    onset = np.repeat([model.hmf_oscillation_onset() for model in case.models], len(values))
    oscillates = points["noise"] < onset
    other[oscillates & (other == 0)] = np.nan
    note = np.select([oscillates, ~np.isnan(other)], [OSCILLATES, "two stable solutions coexist"], "")
    return pd.DataFrame(points | {"m": m, "m_other": other, "note": note})


@_for_each_member
def critical(
    network: Any = None,
    *,
    beta: Values | None = None,
    method: str = "hmf",
    seed: int = 1,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Where disorder loses stability: f_c = 1/2 - G(β) / Λ, with Λ from the degrees (hmf) or the graph (qmf).

    `f_oscillation` is where, in HMF, m begins to oscillate, if that happens above f_c.
    `ame` finds f_c numerically. `seed` picks the graph for `qmf`: realization 0 of a scan with that seed.
    Other rules have no G. Where their transition is discontinuous, both phases are stable from `f_low` to `f_high`.
    """
    return _critical(_case(network, beta, **options), checked_choice("method", method, predict.METHODS), seed)


def _critical(case: _Case, method: str, seed: int) -> pd.DataFrame:
    models = case.models
    if method == "qmf" and case.rule.is_majority_vote:  # the graph enters through Λ alone
        models = [MajorityTheory(case.degrees, case.rule, case.activation, beta) for beta in case.betas]
    closed_forms = [model for model in models if isinstance(model, MajorityTheory)]
    if not closed_forms:
        return pd.DataFrame([{"beta": model.beta} | _critical_row(model, method) for model in case.models])
    g, reasons = zip(*(model.stationary_g() for model in closed_forms))
    table = pd.DataFrame({"beta": case.betas, "G": g})
    if method == "ame":
        from gpu_nmmv.theory.ame import MasterEquation

        table["f_c"] = [MasterEquation(model).critical_noise() for model in case.models]
    else:
        gains = {"f_c": hmf.network_gain(case.degrees), "f_c_large_k": hmf.network_gain(case.degrees, large_k=True)}
        for column, gain in (gains if method == "hmf" else {"f_c": _graph_gain(case, seed)}).items():
            table[column] = [hmf.critical_noise(g, gain) for g in table["G"]]
    onset = pd.Series([model.hmf_oscillation_onset() for model in case.models], dtype=float)
    table["f_oscillation"] = onset.where(onset > 0)
    notes = [f"below f_oscillation, {OSCILLATES}", STABLE]
    table["note"] = np.select([table["G"].isna(), onset > 0, ~(table["f_c"] > 1e-9)], [np.array(reasons), *notes], "")
    return table


def _critical_row(model: MeanFieldTheory, method: str) -> dict[str, Any]:
    if method == "qmf":
        model.rule.require_majority_vote("qmf")
    try:
        found, note = (
            model.general_solver.stability_limits(),
            "" if model.general_solver.is_symmetric else f"no transition: {_asymmetry(model)}",
        )
        if method == "ame":
            from gpu_nmmv.theory.ame import MasterEquation

            found = MasterEquation(model).stability_limits()
    except NoStationaryState as reason:
        found, note = StabilityLimits(), str(reason)
    onset, ends = model.hmf_oscillation_onset(), (np.nan_to_num(found.disorder_ends), found.order_ends)
    notes = {
        "discontinuous: both phases are stable from f_low to f_high": found.is_discontinuous,
        describe_several_transitions(model.transitions() if method == "hmf" and not note else []): True,
        f"below f_oscillation, {OSCILLATES}": onset > 0,
        "order lasts up to the highest noise": not model.has_uniform_agents_and_links
        and found.disorder_ends == model.rule.axis.upper_end,
        STABLE: math.isnan(found.disorder_ends) and not (found.is_discontinuous or onset > 0),
    }
    row = {"f_c": found.disorder_ends} | dict(
        zip(("f_low", "f_high"), ends if found.is_discontinuous else [math.nan] * 2)
    )
    note = note or "; ".join(text for text, holds in notes.items() if text and holds)
    return row | {"f_oscillation": onset, "note": note}


def _asymmetry(model: MeanFieldTheory) -> str:
    return (
        UNBALANCED_AGENTS_NOTE if model.rule.is_symmetric([model.degrees.typical_degree]) else model.rule.asymmetry_note
    )


def _graph_gain(case: _Case, seed: int) -> float:
    if case.network is None or case.size is None:
        raise InputError("qmf works on an actual graph: give a network file, or a network and its --size")
    check_fits_in_memory(case.network, case.size)
    seed = checked_integer("seed", seed)
    graph = case.network.realization(case.size, seed, 0)
    return qmf.graph_gain(case.society.apply_to(graph, case.network.realization_key(case.size, seed, 0)))


@_for_each_member
def optimum(
    network: Any = None, *, beta: Values | None = None, method: str = "hmf", **options: Unpack[Options]
) -> pd.DataFrame:
    """β_m, where G(β) is furthest from 1/2, and delta_G = |G(β_m) - 1/2|.

    Two or more values of `beta` bound the search. G does not depend on the network; if one is given,
    its f_c at β_m by `method` is added.
    """
    checked_choice("method", method, predict.METHODS)
    case = _case({1: 1} if network is None else network, 1 if beta is None else beta, **options)
    case.rule.require_majority_vote("the optimum, which rests on G,")
    if set(case.society.traits.columns) - {"contrarian"}:
        raise InputError("the optimum rests on G, which is for agents that differ at most in being contrarians")
    if case.activation.name == CUSTOM:
        raise InputError("the optimum needs a named activation: give yours to `critical` with a range of beta")
    within = (max(case.betas[0], DEFAULT_BETA_RANGE[0]), case.betas[-1]) if len(case.betas) > 1 else DEFAULT_BETA_RANGE
    best, g, note = find_optimal_beta(case.activation, within)
    known = network is not None and not note
    f_c = _critical(replace(case, betas=(best,)), method, 1)["f_c"].iloc[0] if known else math.nan
    return pd.DataFrame([{"beta_m": best, "delta_G": abs(g - 0.5), "G": g, "f_c": f_c, "note": note}])


@_for_each_member
def by_degree(
    network: Any = None, *, beta: Values | None = None, noise: Values, **options: Unpack[Options]
) -> pd.DataFrame:
    """The HMF magnetization of each degree, m_k = 2 x_k - 1."""
    case = _case(network, beta, **options)
    k, values = case.models[0].tabulated_degrees, case.noise(noise)
    return pd.concat(
        [
            _long(model.beta, values, "degree", k, "m", model.magnetization_by_degree(values, k))
            for model in case.models
        ],
        ignore_index=True,
    )


@_for_each_member
def ages(
    network: Any = None, *, beta: Values | None = None, noise: Values, max_age: int = 200, **options: Unpack[Options]
) -> pd.DataFrame:
    """The stationary HMF probability of each age up to `max_age`: Σ_k P(k) Σ_± x_{k,a}^±."""
    case, axis = _case(network, beta, **options), np.arange(checked_integer("max_age", max_age, 0, 10**6) + 1)
    values = case.noise(noise, len(axis))
    return pd.concat(
        [
            _long(model.beta, values, "age", axis, "probability", model.age_distribution(values, len(axis)))
            for model in case.models
        ],
        ignore_index=True,
    )


@_for_each_member
def relaxation(
    network: Any = None,
    *,
    beta: Values | None = None,
    noise: Values,
    time: Values,
    m0: float = 1,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """m at each `time` (in sweeps) by the HMF rate equations, from magnetization `m0` and ages of 0."""
    case = _case(network, beta, **options)
    times, m0 = np.array(parse_values("time", time, 0, 10**6)), checked_number("m0", m0, -1, 1)
    values = case.noise(noise, len(times))
    tables = []
    for model in case.models:
        m = np.array([magnetization_in_time(model, f, m0, times) for f in values])
        tables.append(_long(model.beta, values, "time", times, "m", m))
    return pd.concat(tables, ignore_index=True)
