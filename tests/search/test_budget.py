"""A budget bounds the whole command. Time is counted on a clock that only these tests move."""

from types import SimpleNamespace

import networkx as nx
import pytest

import gpu_nmmv
from gpu_nmmv.api.common import reading
from gpu_nmmv.criticality.cases import Cases
from gpu_nmmv.criticality.search.search import Search
from gpu_nmmv.machine import compiling
from gpu_nmmv.runs.execute import control, graphs, local

HOW = {"backend": "cpu", "threads": 1, "progress": False, "tolerance": 0.02}


@pytest.fixture
def clock(monkeypatch):
    """Holds the seconds that have passed."""
    now = [0.0]
    for module in (control, graphs, local, reading):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(type(compiling), "clock", lambda _: now[0])
    return now


def taking(clock, seconds, function):
    def slow(*arguments):
        clock[0] += seconds
        return function(*arguments)

    return slow


def slow_family(clock):
    regular = taking(clock, 10, lambda size, seed: nx.random_regular_graph(6, size, seed))
    return lambda size, seed: regular(size, seed)


@pytest.mark.parametrize("budget", [35, 55, 95, 205, 605])
def test_a_slow_function_overruns_a_budget_by_one_call_at_most(clock, budget):
    table = gpu_nmmv.phase_diagram(slow_family(clock), regime="standard", budget=budget, **HOW)
    assert table["outcome"].item() == "budget spent"
    assert clock[0] <= budget + 10


def test_a_budget_that_allows_no_first_graphs_is_refused(clock):
    with pytest.raises(gpu_nmmv.InputError, match="budget is spent before your function"):
        gpu_nmmv.phase_diagram(slow_family(clock), regime="standard", size="100,400", budget=5, **HOW)
    assert clock[0] == 10


def test_small_budgets_add_up_to_the_unbroken_search(clock, tmp_path):
    family, how = slow_family(clock), HOW | {"regime": "standard", "tolerance": 0.05}
    whole = gpu_nmmv.phase_diagram(family, **how)
    for _ in range(40):
        table = gpu_nmmv.phase_diagram(family, budget=155, out=tmp_path, **how)
        if table["outcome"].item() != "budget spent":
            break
    assert table[["f_c", "f_c_err", "outcome"]].equals(whole[["f_c", "f_c_err", "outcome"]])


def test_the_final_table_is_fitted_within_the_budget(clock, monkeypatch):
    monkeypatch.setattr(Cases, "at", taking(clock, 1, Cases.at))
    table = gpu_nmmv.phase_diagram("rr:k=6", beta="0.5:2:8", budget=30, **HOW | {"tolerance": 1e-4})
    assert clock[0] <= 32
    assert not table["note"].str.contains("no time").any()


def test_the_members_of_a_study_share_one_grace(clock, monkeypatch):
    monkeypatch.setattr(Search, "start", taking(clock, 0.5, Search.start))
    gpu_nmmv.phase_diagram("rr", vary={"k": list(range(4, 24))}, beta="0.5:2:4", budget=3, **HOW)
    assert clock[0] <= 5
