"""Searches under the majority rule whose rows must not be flagged `ok`, and searches whose rows must be."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gpu_nmmv
from gpu_nmmv.criticality.search import rounds
from gpu_nmmv.criticality.verdicts.verdict import Claim
from gpu_nmmv.runs.execute import control

STANDARD = {"regime": "standard", "backend": "cpu", "threads": 1, "progress": False}
THREE_BETAS = STANDARD | {"regime": "aging", "nu_inf": 0.5, "beta": "0.1,0.3,1", "tolerance": 0.01}
CLAIM_COLUMNS = [claim.column for claim in Claim]


@pytest.fixture(scope="module")
def no_limit_run(tmp_path_factory):
    """Return the folder of a search on a scale-free network, whose hubs take f_c to 1/2 at infinite size."""
    folder = tmp_path_factory.mktemp("no-limit")
    gpu_nmmv.phase_diagram("sf:gamma=2.4,kmin=3", tolerance=0.05, out=folder, **STANDARD)
    return folder


@pytest.fixture(scope="module")
def growing_hubs(tmp_path_factory):
    """Search a custom family whose hubs grow with size. Return the folder and the table."""

    def preferential_attachment(size, seed):
        return nx.barabasi_albert_graph(size, 3, seed)

    folder = tmp_path_factory.mktemp("hubs")
    return folder, gpu_nmmv.phase_diagram(preferential_attachment, tolerance=0.005, out=folder, **STANDARD)


def ladder_graph(size, seed):
    return nx.circular_ladder_graph(size // 2)


def wide_strip(size, seed):
    width = min(int(size**0.5), 24)
    return nx.grid_2d_graph(width, size // width)


def random_tree(size, seed):
    return nx.random_labeled_tree(size, seed=seed)


def test_hubs_that_take_f_c_to_one_half_leave_no_limit(no_limit_run):
    row = gpu_nmmv.critical(no_limit_run).iloc[0]
    assert (row["flag"], row["has_limit"], row["outcome"]) == ("no-limit", "no", "gave up: f_c has no limit")
    assert np.isnan(row["f_c"])


def test_a_search_without_a_limit_still_draws_its_sizes(no_limit_run):
    assert "extrapolation" in gpu_nmmv.plot(no_limit_run, kinds="extrapolation")


def test_every_crossing_of_a_search_without_a_limit_is_flagged(no_limit_run):
    assert set(gpu_nmmv.critical(no_limit_run, pairs=True)["flag"]) == {"no-limit"}


def test_the_limit_of_a_custom_family_with_growing_hubs_is_unsure(growing_hubs):
    _, table = growing_hubs
    assert (table["flag"].item(), table["has_limit"].item()) == ("limit-unsure", "cannot tell")
    assert "a fixed cut-off" in table["note"].item()


def test_critical_reaches_the_same_verdict_without_the_custom_function(growing_hubs):
    folder, table = growing_hubs
    pd.testing.assert_frame_equal(table, gpu_nmmv.critical(folder))


def test_a_search_that_gives_up_on_growing_hubs_is_not_ok():
    row = gpu_nmmv.phase_diagram("sf:gamma=2.8,kmin=3", tolerance=0.001, **STANDARD).iloc[0]
    assert row["flag"] == "sizes-unsure"
    assert "no size within reach" in row["outcome"]


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        ("ws:k=60,p=0", "one-dimensional"),
        ("hypercubic:d=1", "one-dimensional"),
        ("ba:m=1", "tree-like"),
        (ladder_graph, "one-dimensional"),
        (wide_strip, "one-dimensional"),
        (random_tree, "tree-like"),
    ],
)
def test_a_shape_that_cannot_order_is_given_up_at_once(network, reason):
    row = gpu_nmmv.phase_diagram(network, tolerance=0.06, **STANDARD).iloc[0]
    assert np.isnan(row["f_c"])
    assert row["flag"] == "no-order"
    assert row["outcome"].startswith("gave up: no transition")
    assert reason in row["outcome"]


def test_simulation_overrules_the_jump_of_mean_field_with_one_more_size():
    row = gpu_nmmv.phase_diagram("rr:k=4", beta=0.5, **STANDARD | {"regime": "antiaging"}).iloc[0]
    assert row["flag"] == "ok"
    assert list(row[CLAIM_COLUMNS]) == ["yes"] * 4
    assert len(row["sizes"].split()) > 3


def test_a_row_is_ok_after_any_round_only_if_every_claim_holds(tmp_path, monkeypatch):
    """Any round could be the last that a budget allows, so the table is read before each one."""
    rows = []
    simulate = rounds.complete_blocks

    def read_table_then_simulate(folder, *arguments, **options):
        if folder.manifest.blocks_to_analyse:
            rows.append(gpu_nmmv.critical(tmp_path).iloc[0])
        return simulate(folder, *arguments, **options)

    monkeypatch.setattr(rounds, "complete_blocks", read_table_then_simulate)
    gpu_nmmv.phase_diagram("rr:k=20", out=tmp_path, **STANDARD)
    assert (rows[0]["flag"], rows[-1]["flag"]) == ("limit-unsure", "ok")
    for row in rows:
        if row["flag"] == "ok":
            assert set(row[CLAIM_COLUMNS]) == {"yes"}
            assert abs(row["f_c"] - 0.35489) < 3 * row["f_c_err"]


def test_a_budget_that_ends_while_the_betas_are_started_leaves_a_flagged_row_for_each(monkeypatch):
    monkeypatch.setattr(control, "GRACE", 1e-3)
    table = gpu_nmmv.phase_diagram("rr:k=8", budget=1e-6, **THREE_BETAS)
    assert list(table["flag"]) == ["limit-unsure"] * 3
    assert list(table["outcome"]) == ["budget spent"] * 3


def test_a_budget_that_ends_while_the_betas_judge_a_round_changes_no_result(tmp_path, monkeypatch):
    unbroken = gpu_nmmv.phase_diagram("rr:k=8", **THREE_BETAS)
    monkeypatch.setattr(control, "GRACE", 1e-3)
    gpu_nmmv.phase_diagram("rr:k=8", budget=1e-6, out=tmp_path, **THREE_BETAS)
    simulate = rounds.complete_blocks

    def simulate_then_run_out_of_time(folder, blocks, time_control, *arguments, **options):
        is_finished = yield from simulate(folder, blocks, time_control, *arguments, **options)
        object.__setattr__(time_control, "end", 0)  # the dataclass is frozen
        return is_finished

    monkeypatch.setattr(rounds, "complete_blocks", simulate_then_run_out_of_time)
    while "partial" in set(gpu_nmmv.status(tmp_path)["state"]):
        gpu_nmmv.resume(tmp_path, backend="cpu", threads=1, progress=False)
    pd.testing.assert_frame_equal(unbroken, gpu_nmmv.critical(tmp_path), check_exact=True)
