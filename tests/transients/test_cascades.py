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
"""The degrees over which the exact results for Erdős-Rényi graphs are summed."""


def vulnerable_branching(mean_degree, threshold):
    """Return the mean number of agents whom one new adopter wins over. Cascades are possible where it exceeds 1."""
    return (K * (K - 1) * poisson.pmf(K, mean_degree)) @ (K * threshold <= 1) / mean_degree


def exact_final_share(mean_degree, threshold, initial_share):
    """Return the final share of adopters on a locally tree-like graph.

    Here q is the probability that the far end of a link adopts without help from its near end, and n is the number of
    an agent's neighbours that have adopted.
    """
    p = poisson.pmf(K, mean_degree)
    p_at_end_of_link = (K * p / mean_degree)[1:]
    n = K[:, None]
    adopts = (n > 0) & (n >= threshold * K - 1e-9)
    q = initial_share
    for _ in range(300):
        adopts_without_one_link = (binom.pmf(n, K[1:] - 1, q) * adopts[:, 1:]).sum(axis=0)
        q = initial_share + (1 - initial_share) * adopts_without_one_link @ p_at_end_of_link
    return initial_share + (1 - initial_share) * (binom.pmf(n, K, q) * adopts).sum(axis=0) @ p


def exact_cascade_probability(mean_degree, threshold):
    """Return the probability that a random node touches the giant cluster of agents whom one adopter can win over."""
    vulnerable_at_end_of_link = (K * poisson.pmf(K, mean_degree) / mean_degree)[1:] * (K[1:] * threshold <= 1)
    link_leads_nowhere = 0.0
    for _ in range(2000):
        all_further_links_do = link_leads_nowhere ** (K[1:] - 1)
        link_leads_nowhere = 1 - vulnerable_at_end_of_link.sum() + vulnerable_at_end_of_link @ all_further_links_do
    return 1 - np.exp(mean_degree * (link_leads_nowhere - 1))


def last_rows(run):
    table = gpu_nmmv.observed(run)
    return table[table["sweep"] == table["sweep"].max()]


def test_the_size_of_a_cascade_is_exact_whatever_the_aging():
    options = {"size": 5000, "start": "adopters=0.01", "sweeps": 1500, "realizations": 16, "observe": "adopters"}
    table = last_rows(gpu_nmmv.scan("er", vary={"k": [0.6, 2, 5, 12]}, beta=[0, 0.5], **WATTS, **options))
    exact = [exact_final_share(k, 0.18, 0.01) for k in table["k"]]
    assert (abs(table["adopters"] - exact) < 4 * table["adopters_err"]).all(), table.assign(exact=exact)
    assert (table["adopters_err"] < 0.005).all()
    assert set(table["flag"]) == {"ok"}


def test_one_adopter_sets_a_cascade_off_only_inside_the_window():
    options = {"size": 5000, "start": "adopters=1", "sweeps": 150, "realizations": 24, "repeats": 32}
    table = last_rows(gpu_nmmv.scan("er", vary={"k": [0.7, 2, 4, 8]}, observe="cascade:0.1", **STANDARD, **options))
    exact = [exact_cascade_probability(k, 0.18) for k in table["k"]]
    assert [probability > 1e-6 for probability in exact] == [False, True, True, False]
    assert (abs(table["cascade_0.1"] - exact) < 4 * table["cascade_0.1_err"]).all(), table.assign(exact=exact)
    assert table["cascade_0.1"].iloc[[0, 3]].tolist() == [0, 0]


@pytest.fixture(scope="module")
def study():
    """Return a study over the plane of the mean degree and the threshold."""
    vary = {"k": [0.5, 2, 4, 6.5], "t": [0.15, 0.18, 0.22]}
    options = {"size": 200, "start": "hubs=2", "sweeps": 40, "realizations": 4, "observe": "adopters,m"}
    return gpu_nmmv.scan("er", vary=vary, **STANDARD, **options)


def test_the_map_has_the_exact_condition(study):
    [line] = gpu_nmmv.plot(study, kinds="map-adopters")["map-adopters"].axes[0].collections[1:]
    line_degrees, line_thresholds = line.get_paths()[0].vertices.T
    for threshold in (0.15, 0.18, 0.22):
        crossings = line_degrees[abs(line_thresholds - threshold) < 0.002]
        for low, high in (0.5, 2), (3, 10):
            exact = brentq(lambda k, t: vulnerable_branching(k, t) - 1, low, high, args=(threshold,))
            assert abs(crossings - exact).min() < 0.01


def test_the_time_averages_of_a_cascade_are_flagged_as_time_dependent(study):
    assert set(gpu_nmmv.results(study)["flag"]) == {"in-time"}


def test_the_time_averages_of_a_cascade_have_no_mean_field_beside_them(study):
    assert gpu_nmmv.results(study)["hmf_m"].isna().all()


def test_the_results_of_a_cascade_point_once_to_its_observables(study, caplog):
    gpu_nmmv.results(study)
    assert caplog.text.count("`nmmv observed` gives adopters, m") == 1


def test_a_cascade_gets_no_advice_on_reaching_a_stationary_state(study, caplog):
    remedies = "".join(gpu_nmmv.results(study)["remedy"])
    assert not any(option in caplog.text + remedies for option in ("--start", "--burn-in"))


@pytest.fixture(scope="module")
def default_figures(study):
    return gpu_nmmv.plot(study)


def test_the_default_figures_of_a_cascade_are_those_of_its_observables(default_figures):
    expected = {f"{kind}-{name}" for kind in ("observed", "final", "map") for name in ("adopters", "m")}
    assert set(default_figures) == expected


def test_no_mean_field_is_drawn_beside_a_cascade(default_figures):
    assert "mean field" not in [text.get_text() for text in default_figures["observed-m"].legends[0].get_texts()]


def test_the_time_averages_of_a_cascade_are_drawn_on_request(study):
    assert "magnetization" in gpu_nmmv.plot(study, kinds="magnetization")


@pytest.mark.parametrize("changes", [{"noise": 0.01}, {"rule": "threshold:t=0.2"}, {"network": "ws:k=4,p=0.1"}])
def test_no_condition_is_drawn_where_it_does_not_hold(changes):
    options = {
        "network": "er",
        "size": 50,
        "start": "adopters=2",
        "sweeps": 3,
        "realizations": 4,
        "observe": "adopters",
    }
    run = gpu_nmmv.scan(vary={"k": [2, 6], "t": [0.1, 0.3]}, **STANDARD | options | changes)
    assert len(gpu_nmmv.plot(run, kinds="map-adopters")["map-adopters"].axes[0].collections) == 1


def test_a_map_marks_every_cascade_that_still_grows():
    options = {"size": 300, "start": "adopters=9", "beta": 1, "nu_inf": 0.02, "realizations": 8, "observe": "adopters"}
    for sweeps, marks in (30, 4), (5000, 0):
        run = gpu_nmmv.scan("er", vary={"k": [3, 4], "t": [0.1, 0.18]}, sweeps=sweeps, **WATTS, **options)
        lines = gpu_nmmv.plot(run, kinds="map-adopters")["map-adopters"].axes[0].lines
        assert sum(len(line.get_xdata()) for line in lines if line.get_label() == "flagged") == marks


def initial_adopters(network, start, **changes):
    """Return whether each node is an adopter at the start, with a row for each of 200 repeats."""
    options = {"sweeps": 1, "realizations": 1, "repeats": 200, "snapshots_at": 0} | changes
    spins = gpu_nmmv.recorded(gpu_nmmv.scan(network, start=start, **STANDARD, **options), "snapshots")
    return spins.pivot(index="repeat", columns="node", values="spin") > 0


@pytest.fixture(scope="module", params=["adopters=3", "adopters:0.15", "adopters=15%"])
def three_of_twenty(request):
    return initial_adopters("complete", request.param, size=20)


def test_every_replica_starts_with_the_requested_number_of_adopters(three_of_twenty):
    assert set(three_of_twenty.sum(axis=1)) == {3}


def test_every_node_is_equally_likely_to_start_as_an_adopter(three_of_twenty):
    assert abs(three_of_twenty.mean() - 0.15).max() < 4 * np.sqrt(0.15 * 0.85 / 200)


ONE_HUB = nx.Graph([(0, 1), (0, 2), (0, 3), (0, 4), (1, 5), (2, 6)])
"""Node 0 has the highest degree, and the nodes 1 and 2 tie for the second."""


@pytest.fixture(scope="module")
def share_as_hub():
    return initial_adopters(ONE_HUB, "hubs=2").mean()


def test_hubs_are_the_nodes_of_the_highest_degree(share_as_hub):
    assert (share_as_hub[0], share_as_hub[1] + share_as_hub[2], share_as_hub[3:].sum()) == (1, 1, 0)


def test_a_tie_between_hubs_is_decided_at_random(share_as_hub):
    assert abs(share_as_hub[1] - 0.5) < 4 * np.sqrt(0.25 / 200)


def test_a_zealot_is_not_chosen_as_a_hub():
    shares = initial_adopters(ONE_HUB, "hubs=2", agents=pd.DataFrame({"node": [0], "zealot": [-1]})).mean()
    assert shares.tolist() == [0, 1, 1, 0, 0, 0, 0]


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
def test_an_impossible_start_is_refused(start, cause):
    with pytest.raises(InputError, match=cause):
        initial_adopters("complete", start, size=20)


VARY_ADOPTERS = (
    "scan --network er:k=3 --size 50 --rule watts:t=0.3 --regime standard --noise 0 --start hubs --sweeps 9"
    " --vary adopters=1,5 --observe adopters --observe-at 0,9 --snapshots-at 2 --out first"
)


def test_the_number_of_adopters_can_be_varied(nmmv):
    nmmv(VARY_ADOPTERS)
    at_start = nmmv.table("observed first").query("sweep == 0")
    assert at_start[["varied_adopters", "adopters"]].to_numpy().tolist() == [[1, 0.02], [5, 0.1]]


def test_a_study_of_adopters_is_reproduced_from_its_configuration(nmmv, tmp_path):
    nmmv(VARY_ADOPTERS)
    (tmp_path / "again.toml").write_text(nmmv("config first").stdout)
    nmmv("scan --config again.toml --out second")
    for command in ("observed {}", "recorded {} snapshots"):
        pd.testing.assert_frame_equal(*(nmmv.table(command.format(run)) for run in ("first", "second")))


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize(
    ("threshold", "individual_thresholds", "adopting"),
    [(0.5, {0: 0, 3: 1.01, 5: 0}, {0, 1, 2, 5}), (0, {3: 2}, {0, 1, 2, 4, 5, 6}), (1.5, {0: 0, 1: 0.5}, {0, 1})],
)
def test_extreme_thresholds_need_no_neighbours_to_decide(backend, threshold, individual_thresholds, adopting):
    """A threshold of 0 is always met, and one above 1 never is."""
    graph = nx.path_graph(5)
    graph.add_nodes_from([5, 6])
    options = STANDARD | {"rule": f"watts:t={threshold}", "backend": backend}
    run = gpu_nmmv.scan(
        graph, agents={"t": individual_thresholds}, start=-1, sweeps=60, realizations=4, record="spins", **options
    )
    spins = gpu_nmmv.recorded(run, "spins")
    assert (spins["spin"] > 0).tolist() == spins["node"].isin(adopting).tolist()
