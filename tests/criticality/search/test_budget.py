"""A budget bounds the whole command. Time is counted on a clock that only these tests advance."""

from types import SimpleNamespace

import networkx as nx
import pytest

import gpu_nmmv
from gpu_nmmv.criticality import run_analysis
from gpu_nmmv.criticality.search.at_one_beta import SearchAtBeta
from gpu_nmmv.criticality.verdicts.gathering import Cases
from gpu_nmmv.machine import compile_stopwatch
from gpu_nmmv.runs.execute import control, graph_supply, local

OPTIONS = {"backend": "cpu", "threads": 1, "progress": False, "tolerance": 0.02}

SECONDS_PER_GRAPH = 10


@pytest.fixture
def clock(monkeypatch):
    """Replace the program's clocks by one whose attribute `seconds` holds the time that has passed."""
    clock = SimpleNamespace(seconds=0.0)
    for module in (control, graph_supply, local, run_analysis):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.seconds))
    monkeypatch.setattr(type(compile_stopwatch), "clock", lambda _: clock.seconds)
    return clock


@pytest.fixture
def slow_family(clock):
    """Return a custom network function, each call of which advances the clock."""

    def regular_graph(size, seed):
        clock.seconds += SECONDS_PER_GRAPH
        return nx.random_regular_graph(6, size, seed)

    return regular_graph


def slowed_down(function, clock, seconds):
    """Return a version of the function that advances the clock by this many seconds."""

    def slow_function(*arguments):
        clock.seconds += seconds
        return function(*arguments)

    return slow_function


@pytest.mark.parametrize("budget", [35, 55, 95, 205, 605])
def test_a_slow_function_overruns_a_budget_by_one_call_at_most(clock, slow_family, budget):
    table = gpu_nmmv.phase_diagram(slow_family, regime="standard", budget=budget, **OPTIONS)
    assert table["outcome"].item() == "budget spent"
    assert clock.seconds <= budget + SECONDS_PER_GRAPH


def test_a_budget_that_allows_no_first_graphs_is_refused_after_one_call(clock, slow_family):
    with pytest.raises(gpu_nmmv.InputError, match="budget is spent before your function"):
        gpu_nmmv.phase_diagram(slow_family, regime="standard", size="100,400", budget=5, **OPTIONS)
    assert clock.seconds == SECONDS_PER_GRAPH


def test_small_budgets_add_up_to_the_unbroken_search(slow_family, tmp_path):
    options = OPTIONS | {"regime": "standard", "tolerance": 0.05}
    unbroken = gpu_nmmv.phase_diagram(slow_family, **options)
    for _ in range(40):
        table = gpu_nmmv.phase_diagram(slow_family, budget=155, out=tmp_path, **options)
        if table["outcome"].item() != "budget spent":
            break
    columns = ["f_c", "f_c_err", "outcome"]
    assert table[columns].equals(unbroken[columns])


def test_the_final_table_is_fitted_within_the_budget(clock, monkeypatch):
    monkeypatch.setattr(Cases, "at", slowed_down(Cases.at, clock, seconds=1))
    table = gpu_nmmv.phase_diagram("rr:k=6", beta="0.5:2:8", budget=30, **OPTIONS | {"tolerance": 1e-4})
    assert clock.seconds <= 32
    assert not table["note"].str.contains("no time").any()


def test_the_members_of_a_study_share_one_allowance_of_overtime(clock, monkeypatch):
    monkeypatch.setattr(SearchAtBeta, "start", slowed_down(SearchAtBeta.start, clock, seconds=0.5))
    gpu_nmmv.phase_diagram("rr", vary={"k": list(range(4, 24))}, beta="0.5:2:4", budget=3, **OPTIONS)
    assert clock.seconds <= 5
