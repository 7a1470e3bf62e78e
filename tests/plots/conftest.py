"""Small runs that between them have every kind of figure."""

from functools import cache

import networkx as nx
import pytest

import gpu_nmmv

SHORT = {"burn_in": 100, "sweeps": 600, "start": "ordered"}
IN_TIME = {"noise": 0, "burn_in": 0, "realizations": 4}

SCANS = {
    "plain": (
        "rr:k=6",
        {"regime": "standard", "size": [250, 1000, 4000], "noise": "0.18:0.24:13", "burn_in": 300, "sweeps": 1500}
        | {"observe": "age_distribution"},
    ),
    "denser": ("rr:k=8", {"regime": "standard", "size": [250, 1000], "noise": "0.23:0.29:7"} | SHORT),
    "lattice": (
        "square",
        {"side": [6, 12], "beta": [0, 0.01], "noise": "0.04:0.16:13", "record": "trace,ages,spins"}
        | SHORT
        | {"sweeps": 3000},
    ),
    "rates": ("er:k=6", {"size": 100, "beta": "0.01:10:7:log", "noise": 0.2, "average": "mean_age"} | SHORT),
    "study": (
        "rr",
        {"size": [64, 256], "beta": [0.05, 1], "noise": "0.15:0.4:11", "nu_inf": 0.5}
        | {"vary": {"k": [6, 8], "negative_links": [0, 0.02]}}
        | SHORT,
    ),
    "networks": (
        None,
        {"regime": "standard", "size": [64, 256], "noise": "0.02:0.4:16"}
        | {"vary": {"network": ["rr:k=6", "rr:k=2", "sf:gamma=2.7,kmin=4,kmax=20", "ws:k=8,p=0.3"]}}
        | SHORT,
    ),
    "cascades": (
        "er",
        {"size": 200, "rule": "watts", "regime": "standard", "start": "adopters=5", "sweeps": 20, "observe": "adopters"}
        | {"vary": {"k": [2, 4, 6], "t": [0.1, 0.2]}}
        | IN_TIME,
    ),
    "coarsening": (
        "square",
        {"side": 24, "beta": [0, 0.1], "sweeps": 60, "observe": "correlation,persistence", "snapshots_at": "0,10,60"}
        | IN_TIME,
    ),
    "nodes": (nx.florentine_families_graph(), {"beta": 0.1, "noise": [0.1, 0.2], "observe": "by_node"} | SHORT),
}


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """Return a function that gives the folder of a run by its name, and makes each run only once."""

    @cache
    def folder_of(name):
        folder = tmp_path_factory.mktemp(name) / "run"
        if name == "jump":
            gpu_nmmv.phase_diagram(
                "rr:k=20", rule="inertia:theta=0.4", regime="standard", tolerance=0.01, out=folder, progress=False
            )
        else:
            network, settings = SCANS[name]
            gpu_nmmv.scan(network, **settings, out=folder, progress=False)
        return folder

    return folder_of
