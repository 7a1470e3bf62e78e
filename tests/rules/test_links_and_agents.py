"""Directions, weights and agents that differ: between the backends, against the exact chain, and exact results."""

from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import (
    advanced,
    assert_same_run,
    batch_of,
    graphs,
    random_graph,
    scan,
    started,
    stop_after,
    with_agents,
    with_links,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_rules import chance, lopsided
from scipy.sparse import coo_array
from scipy.stats import betabinom

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.base import unpack
from gpu_nmmv.engine.cpu.arguments import GATHERED
from gpu_nmmv.engine.cpu.backend import CpuSession
from gpu_nmmv.engine.cpu.vector import PERMUTES
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.loop import Replica
from gpu_nmmv.model.rule import MAJORITY, make_rule
from gpu_nmmv.networks.agents.parsing import make_quenched_disorder
from gpu_nmmv.networks.graphs.graph import CompleteGraph
from gpu_nmmv.networks.resolve import resolve_network

NUMPY, CPU = open_backend("numpy"), open_backend("cpu", 1)
HOW = {"backend": "cpu", "threads": 1, "progress": False}
STANDARD = HOW | {"regime": "standard"}
RULES = [MAJORITY, MAJORITY, make_rule("glauber"), make_rule("watts:t=0.3", "social"), make_rule(lopsided)]


@settings(max_examples=100)
@given(
    graph=graphs(),
    largest=st.sampled_from([1, 1, 3, 15, 200]),
    negative=st.sampled_from([0, 0.3, 1]),
    directed=st.booleans(),
    agents=st.sampled_from(["alike", "all aging", "some ageless"]),
    counts=st.sampled_from([[1], [13], [23], [64], [64] * 2, [64] * 4 + [20]]),
    rule=st.sampled_from(RULES),
    pairwise=st.booleans(),
)
def test_the_cpu_equals_the_reference(graph, largest, negative, directed, agents, counts, rule, pairwise):
    graph = with_links(graph, min(largest, 3) if rule.custom else largest, negative, directed)
    graph = graph if agents == "alike" else with_agents(graph, rule, ageless=agents == "some ageless")
    batch = batch_of([graph] * len(counts), counts, rule=rule, pairwise=pairwise)
    found, expected = (advanced(backend, batch, started(batch, oldest=AGE_CAP)) for backend in (CPU, NUMPY))
    assert found.same_as(expected)


@pytest.mark.parametrize("counts", [[13], [40], [64] * 8])
@pytest.mark.parametrize(("largest", "directed"), [(1, False), (1, True), (15, True)])
def test_ballots_serve_the_majority_rule_on_any_links(counts, largest, directed):
    graph = with_links(random_graph(400, 2500, hub=200), largest, 0.2 if largest > 1 else 0, directed)
    batch = batch_of([with_agents(graph, MAJORITY, ageless=False)] * len(counts), counts, beta=(0.02, 0.3), sweeps=5)
    assert CpuSession(batch, started(batch), 1).workers[0].votes
    found, expected = (advanced(backend, batch, started(batch, oldest=AGE_CAP)) for backend in (CPU, NUMPY))
    assert found.same_as(expected)


def test_agents_who_do_not_age_get_no_ballots_even_if_all_their_chances_are_equal():
    graph = make_quenched_disorder("1:ages=no,noise=0.5", None, MAJORITY, None).apply_to(random_graph(100, 400), 0)
    batch = batch_of([graph], [13])
    assert not CpuSession(batch, started(batch), 1).workers[0].votes
    assert advanced(CPU, batch, started(batch)).same_as(advanced(NUMPY, batch, started(batch)))


@pytest.mark.parametrize("counts", [[1], [40], [64, 64]])
def test_with_huge_weights_and_on_the_complete_graph(counts):
    huge = with_links(random_graph(200, 900, hub=150), 10**6, 0.4)
    for graph in (huge, with_agents(CompleteGraph.of_size(700), MAJORITY)):
        batch = batch_of([graph] * len(counts), counts)
        assert advanced(CPU, batch, started(batch)).same_as(advanced(NUMPY, batch, started(batch)))


@pytest.mark.skipif(not PERMUTES, reason="this processor gathers every bound")
@pytest.mark.parametrize(("name", "noise"), [("voter", (0.1, 0.4)), ("glauber", (3000, 4000))])
@pytest.mark.parametrize("agents", [False, True])
def test_long_rows_of_a_smooth_rule_are_mixed_in_straight_pieces(name, noise, agents):
    rule, graph = make_rule(name), with_links(random_graph(150, 900, hub=100), 40, 0.2)
    graph = make_quenched_disorder("0.2:zealot=1,0.1:ages=no", None, rule, None).apply_to(graph, 0) if agents else graph
    batch = batch_of([graph] * 2, [64] * 2, rule=rule, noise=np.linspace(*noise, 32), sweeps=6)
    assert GATHERED not in CpuSession(batch, started(batch), 1).workers[0].table.mixed.starts
    assert advanced(CPU, batch, started(batch)).same_as(advanced(NUMPY, batch, started(batch)))


def test_the_reference_takes_the_steps_of_the_plain_loop():
    rule = make_rule("inertia:theta=0.2", "social")
    graph = with_agents(with_links(random_graph(30, 90), 5, 0.3), rule)
    batch = batch_of([graph], [3], rule=rule, sweeps=4)
    first, last = (state.views(batch)[0] for state in (started(batch), advanced(NUMPY, batch, started(batch))))
    rows, weights = ([read(node).tolist() for node in range(30)] for read in (graph.row, graph.row_weights))
    for at in range(3):
        spins = (2 * unpack(first[0], 3)[:, at].astype(int) - 1).tolist()
        how = rule, batch.noise[at], batch.activation, batch.beta[at], batch.groups[0].key, int(batch.ids[at])
        replica = Replica(rows, spins, [0] * 30, *how, weights=weights, agents=graph.agents)
        for sweep in range(4):
            replica.sweep(sweep)
        assert [int(spin > 0) for spin in replica.spins] == unpack(last[0], 3)[:, at].tolist()
        assert replica.ages == last[1][:, at].tolist()


LINKS = [
    ("a", "b", 2),
    ("b", "c", 1),
    ("c", "b", -2),
    ("z", "a", 3),
    ("c", "a", 1),
    ("a", "d", 1),
    ("d", "c", 2),
    ("z", "d", 1),
]
NU, NOISE = [0.9, 0.1, 0.45], 0.15


def exact_means(name, links, traits):
    """The stationary spin and flip rate of a, b, c and d, beside the zealot z. Ages from 2 on are one state."""
    names = "abcd"
    states = list(product(product((-1, 1), range(3)), repeat=4))
    place, entries = {state: index for index, state in enumerate(states)}, []
    for state, (site, node) in product(states, enumerate(names)):
        spins, (spin, age), own = dict(zip(names, (s for s, _ in state)), z=1), state[site], traits.get(node, {})
        heard = [(weight, spins[source]) for source, target, weight in links if target == node]
        k, n = sum(abs(w) for w, _ in heard), sum(abs(w) for w, other in heard if w * other * spin < 0)
        n, nu = k - n if own.get("contrarian") else n, NU[age] if own.get("ages", True) else 1
        rule = f"threshold:t={own['t']}" if "t" in own else name
        flip = own.get("activity", 1) * float(chance(rule, "all", spin, k, n, own.get("noise", NOISE), nu))
        for new, share in (((-spin, 0), flip), ((spin, min(age + 1, 2)), 1 - flip)):
            entries.append((share / 4, place[(*state[:site], new, *state[site + 1 :])], place[state]))
    shares, *ends = zip(*entries)
    step, weights = coo_array((shares, tuple(ends))).tocsr(), np.full(len(states), 1 / len(states))
    while np.abs((following := step @ weights) - weights).sum() > 1e-11:
        weights = following
    spins, ages = np.array(states).transpose(2, 0, 1)
    return np.r_[weights @ spins, weights @ (ages == 0)]


@pytest.mark.parametrize(
    ("name", "traits"),
    [
        ("majority", {}),
        ("majority", {"b": {"contrarian": True}}),
        ("voter", {"a": {"noise": 0.6}}),
        ("voter", {"c": {"activity": 0.3}}),
        ("q-voter:q=3,repeat=yes", {"d": {"ages": False}}),
        ("threshold:t=0.9", {"a": {"t": 0.35}, "b": {"t": 0.35}, "c": {"t": 0.35}, "d": {"t": 0.35}}),
    ],
)
def test_the_exact_chain_of_a_small_graph_with_aging(name, traits):
    agents = pd.DataFrame.from_dict(traits | {"z": {"zealot": 1}}, orient="index")
    model = {"activation": lambda age: NU[min(int(age), 2)], "age_offset": 0, "rule": name, "agents": agents}
    run = gpu_nmmv.scan(
        nx.DiGraph([(a, b, {"weight": w}) for a, b, w in LINKS]), direction="along", weights="auto", noise=NOISE,
        **model, repeats=64, realizations=16, burn_in=400, sweeps=2000, observe="by_node", observe_every=40, **HOW,
    )  # fmt: skip
    nodes = gpu_nmmv.observed(run, "by_node").set_index("node")
    found, errors = (
        np.r_[tuple(nodes.loc[list("abcd"), key + end] for key in ("m", "flip_rate"))] for end in ("", "_err")
    )
    assert (np.abs(found - exact_means(name.replace("0.9", "0.35"), LINKS, traits)) < 5 * errors).all()
    assert nodes.loc["z", ["m", "m_err", "flip_rate"]].tolist() == [1, 0, 0]
    if "t" in traits.get("a", {}):
        return
    others = (
        [(LINKS, {})]
        if traits
        else [([(a, b, abs(w)) for a, b, w in LINKS], {}), ([(b, a, w) for a, b, w in LINKS], {})]
    )
    for links, plain in others:
        assert (np.abs(found - exact_means(name, links, plain)) > 5 * errors).any()


def test_zealots_on_the_complete_graph_leave_a_beta_binomial():
    run = gpu_nmmv.scan(
        "complete", size=15, agents=["0.2:zealot=1", "0.13333:zealot=-1"], rule="voter", noise=0, realizations=16,
        repeats=64, burn_in=100, sweeps=640, observe="m_distribution", record="trace", **STANDARD,
    )  # fmt: skip
    assert abs(run["m2"][0] - 0.28) < 4.5 * run["m2_err"][0] < 0.02
    assert run["hmf_m"][0] == pytest.approx(0.2, abs=1e-6)
    found = gpu_nmmv.observed(run, "m_distribution")
    assert found["m"].tolist() == pytest.approx(np.linspace(-1, 1, 11))
    assert (
        np.abs(found["m_distribution"] - betabinom.pmf(range(11), 10, 3, 2)) < 5 * found["m_distribution_err"]
    ).all()
    assert gpu_nmmv.recorded(run, "trace")["m"].max() == 1


def test_a_directed_voter_wins_with_its_share_of_the_walk_to_whom_one_hears():
    edges = [(1, 2), (2, 3), (3, 1), (1, 3)]
    for up, share in zip(np.eye(3), [0.4, 0.2, 0.4]):
        run = gpu_nmmv.scan(
            edges, direction="along", rule="voter", noise=0, start=2 * up - 1, realizations=400, repeats=4,
            burn_in=0, sweeps=64, observe="consensus_time", **STANDARD,
        )  # fmt: skip
        found = gpu_nmmv.observed(run).iloc[0]
        assert abs(found["up_wins"] - share) < 4 * found["up_wins_err"] < 0.11


@pytest.mark.parametrize(
    ("how", "exact"),
    [
        ({"network": "directed:k=3"}, 1 / 6),
        ({"network": "directed:k=4"}, 1 / 6),
        ({"network": "directed:k=5"}, 7 / 30),
        ({"network": "directed:k=5", "agents": "0.1:contrarian=yes"}, 1 / 6),
        ({"network": "directed:k=5", "negative_links": 0.1}, 1 / 6),
    ],
)
def test_mean_field_has_the_exact_f_c_of_directed_graphs(how, exact):
    assert gpu_nmmv.theory.critical(**how, regime="standard")["f_c"][0] == pytest.approx(exact, abs=1e-6)
    quenched = gpu_nmmv.theory.critical(**how, regime="standard", size=4000, method="qmf")["f_c"][0]
    assert quenched == pytest.approx(exact, abs=1e-6 if len(how) == 1 else 0.02)


def test_a_share_that_chooses_at_random_ends_the_q_voter_s_order_at_its_exact_share():
    model = {"rule": "q-voter:q=3,repeat=yes", "regime": "standard", "agents": "noise=1", "noise": 0}
    m = gpu_nmmv.theory.magnetization("complete", size=3000, vary={"share": [0.65, 0.68]}, **model)["m"]
    assert m[0] > 0.05 > m[1]


def test_qmf_weighs_each_link_by_the_chance_that_it_decides():
    """Each node hears three others with the weights 2, 1 and 1, which decide with the chances 3/4, 1/4 and 1/4."""
    links = [((node + step) % 9, node, weight) for node in range(9) for step, weight in ((1, 2), (2, 1), (4, 1))]
    how = {"direction": "along", "weights": "auto", "regime": "standard"}
    assert gpu_nmmv.theory.critical(links, method="qmf", **how)["f_c"][0] == pytest.approx(0.5 - 0.5 / 1.25)
    with pytest.raises(InputError, match="not the weights"):
        gpu_nmmv.theory.critical(links, **how)
    assert gpu_nmmv.scan(links, noise=0.1, sweeps=64, burn_in=0, **how, **HOW)["hmf_m"].isna().all()


@pytest.mark.parametrize("ask", [{"method": "ame"}, {"method": "qmf", "size": 100}])
def test_what_does_not_apply_is_refused(ask):
    with pytest.raises(InputError, match=r"master equation is for|takes only contrarian"):
        gpu_nmmv.theory.critical("rr:k=4", agents="0.2:activity=0.5", beta=0.1, **ask)


def test_a_search_finds_the_exact_f_c_with_directions_and_contrarians():
    row = gpu_nmmv.phase_diagram("directed:k=7", agents="0.15:contrarian=yes", tolerance=0.004, **STANDARD).iloc[0]
    assert row["flag"] == "ok"
    assert abs(row["f_c"] - (1 - 16 / 35 / 0.7) / 2) < 3 * row["f_c_err"] < 0.012


def test_a_search_says_that_unequal_zealots_are_a_field():
    row = gpu_nmmv.phase_diagram("rr:k=6", agents=["0.1:zealot=1", "0.05:zealot=-1"], **STANDARD).iloc[0]
    assert (row["flag"], "acts as a field" in row["note"]) == ("no-order", True)


def test_a_threshold_for_each_agent_makes_few_kinds_and_the_right_rows():
    rule, graph = make_rule("threshold:t=0.5"), random_graph(3000, 9000)
    thresholds = pd.DataFrame({"node": range(3000), "t": np.linspace(0.01, 1, 3000)})
    graph = make_quenched_disorder(thresholds, None, rule, resolve_network("er:k=6")).apply_to(graph, 0)
    chances = batch_of([graph], [1], rule=rule, noise=[0]).chances
    assert len(chances.rows) <= (np.unique(graph.degrees) + 1).sum()
    for node in range(0, 3000, 7):
        k, row = int(graph.degrees[node]), chances.entries[chances.rows[chances.kinds[graph][node]] :]
        assert (row[: k + 1] > 0).tolist() == [n > 0 and n >= thresholds["t"][node] * k for n in range(k + 1)]


def test_shares_are_placed_anew_and_in_a_search_are_exact_on_average():
    society = make_quenched_disorder("0.1:zealot=1,0.1:zealot=-1,0.33:contrarian=yes", None, MAJORITY, None)
    graph = CompleteGraph.of_size(25)
    scanned, searched = (
        np.array([each.apply_to(graph, key).agents.classes for key in range(400)])
        for each in (society, type(society)(None, society.shares, exact_on_average=True))
    )
    assert {tuple(np.bincount(row)) for row in scanned} == {(11, 3, 3, 8)}
    assert len(np.unique(scanned, axis=0)) == 400
    counts = np.array([np.bincount(row) for row in searched])
    assert (counts[:, 1] == counts[:, 2]).all()
    assert np.abs(counts.mean(axis=0)[1:] - [2.5, 2.5, 8.25]).max() < 4 * 0.5 / 20


def test_a_run_resumes_without_its_files_and_refuses_others(tmp_path, monkeypatch, updates):
    network, agents, out = tmp_path / "net.csv", tmp_path / "agents.csv", tmp_path / "run"
    rows = [f"n{a},n{b},{(a * b) % 7 / 4 - 0.5}" for a, b in random_graph(30, 90).edge_list().tolist()]
    network.write_text("\n".join(["source,target,weight", *rows]))
    agents.write_text("node,zealot,noise\nn3,1,\nn7,,0.4\n")
    how = {"size": None, "direction": "along", "weights": "auto", "agents": [str(agents), "0.2:contrarian=yes"]}
    scan(tmp_path / "whole", str(network), **how)
    with monkeypatch.context() as patch:
        assert scan(out, str(network), **how, **stop_after(patch, updates, 5), threads=1)["state"][0] != "complete"
    for other in ({"direction": "against"}, {"weights": None}, {"agents": str(agents)}, {"negative_links": 0.1}):
        with pytest.raises(InputError, match="holds another run"):
            scan(out, str(network), **how | other)
    network.unlink()
    agents.unlink()
    gpu_nmmv.resume(out, backend="numpy", progress=False)
    assert_same_run(out, tmp_path / "whole")
    assert scan(out, str(network), **how)["state"][0] == "complete"
    (config := tmp_path / "again.toml").write_text(gpu_nmmv.config(out))
    gpu_nmmv.scan(**gpu_nmmv.read_config(config), out=tmp_path / "again", **HOW)
    assert_same_run(out, tmp_path / "again")


def test_a_study_varies_a_share_and_each_member_is_as_it_is_alone(tmp_path):
    study = tmp_path / "study"
    scan(study, agents=["0.1:zealot=1", "contrarian=yes"], vary={"share": [0, 0.1]})
    table = gpu_nmmv.results(study)
    for share, agents in ((0, "0.1:zealot=1"), (0.1, "0.1:zealot=1,0.1:contrarian=yes")):
        scan(tmp_path / str(share), agents=agents)
        assert table[table["share"] == share]["m4"].tolist() == gpu_nmmv.results(tmp_path / str(share))["m4"].tolist()
    with pytest.raises(InputError, match="agents"):
        scan(study, agents=["0.2:zealot=1", "contrarian=yes"], vary={"share": [0.3]})
    (config := tmp_path / "again.toml").write_text(gpu_nmmv.config(study))
    gpu_nmmv.scan(**gpu_nmmv.read_config(config), out=tmp_path / "again", **HOW)
    assert_same_run(study, tmp_path / "again")


CUT_OFF = [4, 5, 6, 10, 11, 16]
"""In the karate club, these hear only each other and the node 0. So they never flip again, and only grow older."""


def test_results_by_node_join_a_graph_and_are_drawn():
    graph = nx.karate_club_graph()
    nx.set_node_attributes(graph, {0: 1, 33: -1}, "zealot")
    run = gpu_nmmv.scan(
        graph, agents="attributes", weights="auto", rule="voter", noise=0, repeats=32, realizations=16, burn_in=200,
        sweeps=640, observe="by_node", **STANDARD,
    )  # fmt: skip
    nx.set_node_attributes(graph, gpu_nmmv.observed(run, "by_node").set_index("node").to_dict("index"))
    laplacian = nx.laplacian_matrix(graph).toarray()
    harmonic = np.linalg.solve(laplacian[1:33, 1:33], laplacian[1:33, 33] - laplacian[1:33, 0])
    assert all(abs(graph.nodes[node]["m"] - m) < 5 * graph.nodes[node]["m_err"] for node, m in enumerate(harmonic, 1))
    assert [node for node in graph if graph.nodes[node]["flag"] != "ok"] == CUT_OFF
    assert len(gpu_nmmv.plot(run, kinds="observed-by_node,observed-by_node-degree")) == 2


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"agents": "contrarian=yes"}, "lack their share"),
        ({"agents": "0.1:contrarain=yes"}, "did you mean 'contrarian'"),
        ({"agents": "0.1:t=0.3"}, "no parameter of the rule majority"),
        ({"agents": "0.1:zealot=2"}, "1, -1 or 0"),
        ({"agents": "0.1:contrarian=no"}, "like any other"),
        ({"agents": ["0.6:zealot=1", "0.6:ages=no"]}, "more than 1"),
        ({"agents": "1:zealot=1"}, "all 40 agents"),
        ({"agents": {"zealot": {50: 1}}}, "name the node 50"),
        ({"agents": {"zealot": {"Ada": 1}}}, "unknown 'Ada'"),
        ({"direction": "along"}, "for your own networks"),
        ({"observe": "by_node"}, "needs one graph"),
        ({"network": [(0, 1, 2), (1, 2, 1)], "size": None, "weights": "auto", "rule": "q-voter:q=2"}, "repeat=yes"),
        ({"network": [(0, 1, 0.5), (1, 2, 1)], "size": None, "weights": "auto", "rule": lopsided}, "whole weights"),
    ],
)
def test_refusals(tmp_path, how, cause):
    with pytest.raises(InputError, match=cause):
        scan(tmp_path / "run", **how)
    assert not (tmp_path / "run").exists()


def test_two_sides_stay_equal_where_their_shares_fill_an_odd_size():
    how = {"rule": "glauber", "regime": "standard", "agents": ["0.5:field=3", "0.5:field=-3"]}
    odd, even = (gpu_nmmv.theory.critical("rr:k=20", size=size, **how)["f_c"][0] for size in (101, 100))
    assert odd == pytest.approx(even, rel=0.01)


def test_theory_beside_a_random_start_goes_with_the_zealots():
    how = {"size": 300, "noise": [0.05, 0.1], "sweeps": 200, "burn_in": 200, "observe": "m_by_degree"} | STANDARD
    up, down = (gpu_nmmv.scan("directed:k=5", agents=f"0.1:zealot={side}", **how) for side in (1, -1))
    assert down["hmf_m"].tolist() == pytest.approx((-up["hmf_m"]).tolist())
    assert (gpu_nmmv.observed(down, "m_by_degree")["hmf_m_by_degree"] > 0.7).all()


def test_only_agents_of_dropped_components_are_passed_over(caplog):
    how = {"network": [("a", "b"), ("b", "c"), ("d", "e")], "largest_component": True}
    gpu_nmmv.network(**how, agents={"zealot": {"a": 1, "d": -1}})
    assert "1 of the agents by name lie outside" in caplog.text
    with pytest.raises(InputError, match="unknown 'x'"):
        gpu_nmmv.network(**how, agents={"zealot": {"a": 1, "x": -1}})
