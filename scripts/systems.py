"""The systems whose critical noise or exponents are known well enough to test error bars on."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gpu_nmmv.networks.families.specification import parse_family


class Truth(NamedTuple):
    model: dict[str, Any]
    f_c: float
    error: float
    tolerances: tuple[float, float]


def _model(network: str, regime: str, beta: float | None = None, **more: Any) -> dict[str, Any]:
    return {"network": network, "regime": regime, "beta": beta} | more


_FINE, _FINER = (0.002, 0.0005), (0.002, 0.0003)
TRUTHS = {
    # The first two are published.
    "square": Truth(_model("square", "standard"), 0.07518, 0.00003, (0.001, 0.0003)),
    "cubic": Truth(_model("cubic", "standard"), 0.1763, 0.0001, (0.001, 0.0005)),
    "regular": Truth(_model("rr:k=20", "standard"), 0.35489, 0.00002, (0.002, 0.0007)),
    # From scans of 2,000 to 4,000 replicas a size, of up to 2,000, 64,000, 16,000 and 64,000 nodes, L = 45 and L = 32.
    "regular-aging": Truth(_model("rr:k=20", "aging", 0.2), 0.44064, 0.00009, (0.002, 0.0004)),
    "regular-antiaging": Truth(_model("rr:k=20", "antiaging", 0.04), 0.2730, 0.0003, (0.004, 0.002)),
    "er-aging": Truth(_model("er:k=8", "aging", 0.05), 0.30761, 0.00019, (0.002, 0.001)),
    "er-antiaging": Truth(_model("er:k=8", "antiaging", 0.5), 0.21852, 0.00019, (0.003, 0.0015)),
    "square-aging": Truth(_model("square", "aging", 0.02), 0.10760, 0.00015, (0.001, 0.0005)),
    "cubic-antiaging": Truth(_model("cubic", "antiaging", 0.04), 0.05124, 0.00005, (0.002, 0.0006)),
    # No prior was chosen with these in view. From searches with seed 1000, to L = 66 and to 8,192 nodes.
    "triangular": Truth(_model("triangular", "standard"), 0.10897, 0.00013, (0.002, 0.0005)),
    "sparse-antiaging": Truth(
        _model("rr:k=6", "antiaging", 0.3, activation="linear"), 0.14277, 0.00023, (0.003, 0.0008)
    ),
    # The rest are from `--truth`. The equation of state's errors were widened after it failed on these three,
    "blocks": Truth(_model("sbm:blocks=2,kin=14,kout=1", "antiaging", 0.3), 0.27478, 0.00010, _FINE),
    "three-blocks": Truth(_model("sbm:blocks=3,kin=12,kout=1", "aging", 0.03), 0.33691, 0.00006, _FINE),
    "sf-sparse": Truth(_model("sf:gamma=2.5,kmin=4,kmax=40", "aging", 0.03), 0.31053, 0.00008, _FINE),
    # with these in view,
    "regular-linear": Truth(_model("rr:k=8", "antiaging", 0.1, activation="linear"), 0.13556, 0.00009, _FINE),
    "er-sparse": Truth(_model("er:k=5", "antiaging", 0.2), 0.12569, 0.00009, _FINE),
    "er-dense": Truth(_model("er:k=30", "aging", 0.03), 0.39278, 0.00002, _FINER),
    "sf-dense": Truth(_model("sf:gamma=2.7,kmin=15,kmax=60", "antiaging", 0.08), 0.31004, 0.00010, _FINE),
    # and has not changed since these were first run.
    "regular-dense": Truth(_model("rr:k=40", "antiaging", 0.15), 0.34720, 0.00008, _FINER),
    "regular-sparse": Truth(_model("rr:k=5", "aging", 0.3, nu_inf=0.2), 0.30431, 0.00008, _FINER),
    "sf-sparser": Truth(_model("sf:gamma=2.8,kmin=3,kmax=30", "aging", 0.02), 0.25168, 0.00013, _FINE),
    "weak-blocks": Truth(_model("sbm:blocks=2,kin=11,kout=1", "antiaging", 0.08), 0.22431, 0.00010, _FINE),
    "er-sparser": Truth(_model("er:k=4", "aging", 0.1), 0.31519, 0.00005, _FINE),
    "er-denser": Truth(_model("er:k=36", "antiaging", 0.25), 0.34896, 0.00007, _FINER),
    "sf-denser": Truth(_model("sf:gamma=3.3,kmin=18,kmax=70", "antiaging", 0.2), 0.32838, 0.00005, _FINE),
}


def _exact(network: str, rule: str, f_c: float, tolerances: tuple[float, float], **more: Any) -> Truth:
    return Truth({"network": network, "rule": rule} | (more or {"regime": "standard"}), f_c, 0, tolerances)


# Exact. The square, `voter-all` and the q-voter each showed a fault, which was mended with them in view.
_ARTIME: dict[str, Any] = {"aging_on": "social", "activation": "rational", "beta": 1, "nu_inf": 0}
TRUTHS |= {
    "glauber-square": _exact("square", "glauber", 2 / math.log(1 + math.sqrt(2)), (0.01, 0.003)),
    "glauber-regular": _exact("rr:k=4", "glauber", 1 / math.atanh(1 / 3), (0.01, 0.002)),
    "voter-aging": _exact("complete", "voter", 0.075558, (0.002, 0.0007), **_ARTIME),
    "voter-all": _exact("complete", "voter", 0.59830, (0.002, 0.0005), beta=0.2),
    "glauber-er": _exact("er:k=3", "glauber", 1 / math.atanh(1 / 3), (0.03, 0.012)),
    "q-voter": _exact("complete", "q-voter:q=3", 1 / 3, (0.002, 0.0005)),
}


def as_function(name: str) -> Callable[[int, int], Any]:
    """A built-in family as a user's own, which vouches for no class."""
    network = parse_family(name)

    def family(size: int, seed: int) -> Any:
        if lattice := network.lattice:
            size = lattice.nodes(round((size / lattice.nodes_per_cell) ** (1 / lattice.dimension)))
        return network.graph(size, seed).adjacency()

    return family


def _own(name: str, tolerances: tuple[float, float]) -> Truth:
    model = TRUTHS[name].model
    return TRUTHS[name]._replace(model=model | {"network": as_function(model["network"])}, tolerances=tolerances)


# The priors for an unknown class were chosen with scans of the first three kinds in view, and widened for the last.
TRUTHS |= {
    "own-square": _own("square", (0.003, 0.001)),
    "own-cubic": _own("cubic", (0.003, 0.001)),
    "own-regular": _own("regular", (0.005, 0.002)),
    "own-triangular": _own("triangular", (0.003, 0.001)),
    "own-er-aging": _own("er-aging", (0.006, 0.003)),
    "own-cubic-antiaging": _own("cubic-antiaging", (0.003, 0.0015)),
}


class Class(NamedTuple):
    network: str
    exponents: tuple[float, float, float]  # 1/ν, β/ν and γ/ν
    aim: float


CLASSES = {
    "square-exponents": Class("square", (1, 1 / 8, 7 / 4), 0.07),
    "cubic-exponents": Class("cubic", (1.5874, 0.5181, 1.9637), 0.1),
    "regular-exponents": Class("rr:k=6", (1 / 2, 1 / 4, 1 / 2), 0.04),
}
