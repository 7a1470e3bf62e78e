"""A seed gives the numbers that it gave in every release. The file that records them is never rewritten."""

import json

import numpy as np
import pytest
from helpers import DATA

import gpu_nmmv

RECORDED = json.loads((DATA / "seeded-numbers.json").read_text())

QUIET = {"backend": "cpu", "progress": False}
LENGTHS = {"realizations": 4, "burn_in": 10, "sweeps": 64, **QUIET}
SCANS = {
    "regular": {"network": "rr:k=4", "size": "40,160", "beta": 0.1, "noise": "0.1,0.4", "record": "trace,ages,spins"},
    "lattice": {"network": "square", "side": 5, "regime": "antiaging", "beta": "0.01,1", "noise": 0.05, "seed": 7},
    "lone": {"network": "ws:k=4,p=0.2", "size": 50, "activation": "power-law", "beta": 0.5, "noise": 0.2},
    "ordered": {"network": "complete", "size": 9, "regime": "standard", "noise": 0.3, "start": "ordered", "repeats": 2},
}


@pytest.fixture(scope="module", params=SCANS)
def seeded_scan(request):
    """A scan's table of results, and the numbers that are recorded for it."""
    return gpu_nmmv.scan(**SCANS[request.param], **LENGTHS), RECORDED["scans"][request.param]


@pytest.fixture(scope="module")
def study():
    observing = {"observe": "abs_m,persistence,autocorrelation:2,flip_rate,m_by_degree,age_distribution", "start": 0.5}
    grid = {"size": 40, "beta": 0.1, "noise": "0.2,0.4", "draws": "pairwise", "vary": {"k": [4, 6]}}
    return gpu_nmmv.scan("rr", **grid, **observing, **LENGTHS)


def assert_as_recorded(name, table, columns):
    np.testing.assert_allclose(table[columns].fillna(-1), RECORDED["tables"][name], rtol=1e-6)


def test_each_replica_has_the_same_bits(seeded_scan):
    table, recorded = seeded_scan
    replicas = gpu_nmmv.results(table, replicas=True)
    assert replicas[["abs_m", "m2", "m4"]].to_numpy().tolist() == recorded["replicas"]


def test_each_point_has_the_same_estimates(seeded_scan):
    table, recorded = seeded_scan
    estimates = table[["abs_m", "abs_m_err", "chi", "chi_err", "binder", "binder_err"]]
    np.testing.assert_allclose(estimates, recorded["points"], rtol=1e-9)


def test_a_study_has_the_same_estimates(study):
    assert_as_recorded("study", study, ["abs_m", "binder_err"])


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        (None, ["persistence", "autocorrelation_2", "flip_rate_err"]),
        ("m_by_degree", ["m_by_degree"]),
        ("age_distribution", ["age_distribution"]),
    ],
)
def test_observables_have_the_same_values(study, name, columns):
    assert_as_recorded(f"observed {name}", gpu_nmmv.observed(study, name), columns)


def test_a_scan_gives_the_same_critical_noise():
    table = gpu_nmmv.scan(**SCANS["regular"] | LENGTHS | {"noise": "0.1:0.3:9", "sweeps": 2000, "burn_in": 200})
    assert_as_recorded("critical", gpu_nmmv.critical(table), ["f_c", "f_c_err"])


@pytest.mark.parametrize(("name", "network"), [("ladder", "square"), ("peak", 1 - np.eye(20))], ids=["square", "graph"])
def test_a_search_gives_the_same_critical_noise(name, network):
    table = gpu_nmmv.phase_diagram(network, regime="standard", tolerance=0.02, **QUIET)
    assert_as_recorded(name, table, ["f_c", "f_c_err"])
