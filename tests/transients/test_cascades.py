"""Cascades of Watts' rule, against what is exact on random graphs."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import binom, poisson

import gpu_nmmv
from gpu_nmmv import InputError

WATTS = {"rule": "watts:t=0.18", "noise": 0, "burn_in": 0, "backend": "cpu", "threads": 1, "progress": False}
STANDARD = WATTS | {"regime": "standard"}
K = np.arange(60)


def branching(mean, threshold):
    return (K * (K - 1) * poisson.pmf(K, mean)) @ (K * threshold <= 1) / mean


def final_share(mean, threshold, seeds):
    """On a tree, q is the chance that the far end of a link adopts without help from its near end."""
    p, q, n = poisson.pmf(K, mean), seeds, K[:, None]
    adopts = (n > 0) & (n >= threshold * K - 1e-9)
    for _ in range(300):
        q = seeds + (1 - seeds) * (binom.pmf(n, K[1:] - 1, q) * adopts[:, 1:]).sum(axis=0) @ (K * p / mean)[1:]
    return seeds + (1 - seeds) * (binom.pmf(n, K, q) * adopts).sum(axis=0) @ p


def chance_from_one(mean, threshold):
    """That a random node touches the giant cluster of those whom one adopter wins over."""
    shares, finite = (K * poisson.pmf(K, mean) / mean)[1:] * (K[1:] * threshold <= 1), 0.0
    for _ in range(2000):
        finite = 1 - shares.sum() + shares @ finite ** (K[1:] - 1)
    return 1 - np.exp(mean * (finite - 1))


def last(run):
    table = gpu_nmmv.observed(run)
    return table[table["sweep"] == table["sweep"].max()]


def test_the_size_of_a_cascade_is_exact_with_and_without_aging():
    how = {"size": 5000, "start": "adopters=0.01", "sweeps": 1500, "realizations": 16, "observe": "adopters"}
    table = last(gpu_nmmv.scan("er", vary={"k": [0.6, 2, 5, 12]}, beta=[0, 0.5], **WATTS, **how))
    exact = [final_share(mean, 0.18, 0.01) for mean in table["k"]]
    assert (abs(table["adopters"] - exact) < 4 * table["adopters_err"]).all(), table.assign(exact=exact)
    assert (table["adopters_err"] < 0.005).all()
    assert set(table["flag"]) == {"ok"}


def test_one_adopter_sets_a_cascade_off_only_inside_the_window():
    how = {"size": 5000, "start": "adopters=1", "sweeps": 150, "realizations": 24, "repeats": 32}
    table = last(gpu_nmmv.scan("er", vary={"k": [0.7, 2, 4, 8]}, observe="cascade:0.1", **STANDARD, **how))
    exact = [chance_from_one(mean, 0.18) for mean in table["k"]]
    assert [each > 1e-6 for each in exact] == [False, True, True, False]
    assert (abs(table["cascade_0.1"] - exact) < 4 * table["cascade_0.1_err"]).all(), table.assign(exact=exact)
    assert table["cascade_0.1"].iloc[[0, 3]].tolist() == [0, 0]


@pytest.fixture(scope="module")
def plane():
    vary = {"k": [0.5, 2, 4, 6.5], "t": [0.15, 0.18, 0.22]}
    how = {"size": 200, "start": "hubs=2", "sweeps": 40, "realizations": 4, "observe": "adopters,m"}
    return gpu_nmmv.scan("er", vary=vary, **STANDARD, **how)


def test_the_map_has_the_exact_condition(plane):
    [line] = gpu_nmmv.plot(plane, kinds="map-adopters")["map-adopters"].axes[0].collections[1:]
    mean, threshold = line.get_paths()[0].vertices.T
    for at in (0.15, 0.18, 0.22):
        crossings = mean[abs(threshold - at) < 0.002]
        for low, high in (0.5, 2), (3, 10):
            exact = brentq(lambda mean, at=at: branching(mean, at) - 1, low, high)
            assert abs(crossings - exact).min() < 0.01


def test_a_cascade_is_judged_as_a_run_in_time(plane, caplog):
    table = gpu_nmmv.results(plane)
    assert set(table["flag"]) == {"in-time"}
    assert table["hmf_m"].isna().all()
    assert caplog.text.count("`nmmv observed` gives adopters, m") == 1
    assert not any(word in caplog.text + "".join(table["remedy"]) for word in ("--start", "--burn-in"))
    figures = gpu_nmmv.plot(plane)
    assert set(figures) == {f"{kind}-{name}" for kind in ("observed", "final", "map") for name in ("adopters", "m")}
    assert "mean field" not in [text.get_text() for text in figures["observed-m"].legends[0].get_texts()]
    assert "magnetization" in gpu_nmmv.plot(plane, kinds="magnetization")


@pytest.mark.parametrize("changes", [{"noise": 0.01}, {"rule": "threshold:t=0.2"}, {"network": "ws:k=4,p=0.1"}])
def test_no_condition_is_drawn_where_it_does_not_hold(changes):
    how = {"network": "er", "size": 50, "start": "adopters=2", "sweeps": 3, "realizations": 4, "observe": "adopters"}
    run = gpu_nmmv.scan(vary={"k": [2, 6], "t": [0.1, 0.3]}, **STANDARD | how | changes)
    assert len(gpu_nmmv.plot(run, kinds="map-adopters")["map-adopters"].axes[0].collections) == 1


def test_a_map_marks_every_cascade_that_still_grows():
    how = {"size": 300, "start": "adopters=9", "beta": 1, "nu_inf": 0.02, "realizations": 8, "observe": "adopters"}
    for sweeps, marks in (30, 4), (5000, 0):
        run = gpu_nmmv.scan("er", vary={"k": [3, 4], "t": [0.1, 0.18]}, sweeps=sweeps, **WATTS, **how)
        lines = gpu_nmmv.plot(run, kinds="map-adopters")["map-adopters"].axes[0].lines
        assert sum(len(line.get_xdata()) for line in lines if line.get_label() == "flagged") == marks


def starts(network, start, **more):
    how = {"sweeps": 1, "realizations": 1, "repeats": 200, "snapshots_at": 0} | more
    spins = gpu_nmmv.recorded(gpu_nmmv.scan(network, start=start, **STANDARD, **how), "snapshots")
    return spins.pivot(index="repeat", columns="node", values="spin") > 0


@pytest.mark.parametrize("start", ["adopters=3", "adopters:0.15", "adopters=15%"])
def test_adopters_are_so_many_and_anywhere(start):
    up = starts("complete", start, size=20)
    assert set(up.sum(axis=1)) == {3}
    assert abs(up.mean() - 0.15).max() < 4 * np.sqrt(0.15 * 0.85 / 200)


def test_hubs_go_by_degree_and_ties_by_chance():
    graph = nx.Graph([(0, 1), (0, 2), (0, 3), (0, 4), (1, 5), (2, 6)])
    up = starts(graph, "hubs=2").mean()
    assert (up[0], up[1] + up[2], up[3:].sum()) == (1, 1, 0)
    assert abs(up[1] - 0.5) < 4 * np.sqrt(0.25 / 200)
    zealous = starts(graph, "hubs=2", agents=pd.DataFrame({"node": [0], "zealot": [-1]})).mean()
    assert zealous.tolist() == [0, 1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ("adopters", "needs an amount"),
        ("adopters=1.0", "neither"),
        ("hubs=2.5", "neither"),
        ("adopters=0", "neither"),
        ("adopters=21", "21 adopters among 20"),
        ("adopters=0.001", "0 adopters among 20"),
    ],
)
def test_starts_that_are_refused(start, cause):
    with pytest.raises(InputError, match=cause):
        starts("complete", start, size=20)


def test_the_adopters_can_be_varied_and_the_study_reproduced(nmmv, tmp_path):
    nmmv(
        "scan --network er:k=3 --size 50 --rule watts:t=0.3 --regime standard --noise 0 --start hubs --sweeps 9"
        " --vary adopters=1,5 --observe adopters --observe-at 0,9 --snapshots-at 2 --out first"
    )
    table = nmmv.table("observed first")
    assert table.query("sweep == 0")[["varied_adopters", "adopters"]].to_numpy().tolist() == [
        [1, 0.02],
        [5, 0.1],
    ]
    (tmp_path / "again.toml").write_text(nmmv("config first").stdout)
    nmmv("scan --config again.toml --out second")
    for command in ("observed {}", "recorded {} snapshots"):
        pd.testing.assert_frame_equal(*(nmmv.table(command.format(run)) for run in ("first", "second")))


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize(
    ("threshold", "own", "adopting"),
    [(0.5, {0: 0, 3: 1.01, 5: 0}, {0, 1, 2, 5}), (0, {3: 2}, {0, 1, 2, 4, 5, 6}), (1.5, {0: 0, 1: 0.5}, {0, 1})],
)
def test_a_threshold_of_zero_is_always_met_and_one_above_one_never(backend, threshold, own, adopting):
    graph = nx.path_graph(5)
    graph.add_nodes_from([5, 6])
    how = STANDARD | {"rule": f"watts:t={threshold}", "backend": backend}
    run = gpu_nmmv.scan(graph, agents={"t": own}, start=-1, sweeps=60, realizations=4, record="spins", **how)
    spins = gpu_nmmv.recorded(run, "spins")
    assert (spins["spin"] > 0).tolist() == spins["node"].isin(adopting).tolist()
