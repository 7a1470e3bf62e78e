"""A generator that the user gave to igraph stays in place, and changes none of our graphs."""

import json
import subprocess
import sys

import pytest

from gpu_nmmv.networks.families.specification import parse_family

PROGRAM = """
import json
import random
import gpu_nmmv
from gpu_nmmv.networks.families.specification import parse_family
{before_import}
import igraph

def users_graph(after_seeding):
    igraph.set_random_number_generator(random.Random(5))
    after_seeding()
    return igraph.Graph.Erdos_Renyi(30, 0.2).get_edgelist()

def scan():
    gpu_nmmv.scan("er:k=3", size=9, beta=1, noise=0.2, sweeps=2, burn_in=0, backend="numpy", progress=False)

print(json.dumps(dict(
    users_graph_after_scan=users_graph(scan),
    users_graph_undisturbed=users_graph(lambda: None),
    our_fingerprint=parse_family("er:k=3").realization(50, 1, 0).fingerprint,
)))
"""


@pytest.fixture(
    scope="module", params=["", "gpu_nmmv.network('rr:k=2', size=5)"], ids=["user imports first", "we import first"]
)
def output(request):
    """Run the program in a new process, since it matters who is the first to import igraph."""
    program = PROGRAM.format(before_import=request.param)
    return json.loads(subprocess.check_output([sys.executable, "-c", program], text=True))


def test_a_scan_leaves_the_users_generator_as_it_was(output):
    assert output["users_graph_after_scan"] == output["users_graph_undisturbed"]


def test_the_users_generator_does_not_change_our_graphs(output):
    assert output["our_fingerprint"] == parse_family("er:k=3").realization(50, 1, 0).fingerprint
