"""Prints the figures of docs/gpu.md: `make check-cuda` ends with it."""

from types import SimpleNamespace

import numpy as np

from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.base import Clock, initial_state
from gpu_nmmv.engine.batches import make_batch
from gpu_nmmv.engine.cuda import layout
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.networks.families.specification import parse_family
from gpu_proof import offline
from gpu_proof.stand_in import GPUS, emulated, limits

SYSTEMS = (("rr:k=20", 500), ("rr:k=20", 10**4), ("complete", 300))
SHARING, REPLICAS, SETTLING = 64, 4096, 40
"""Replicas on a realization and on the device, and sweeps on the CPU that first spread the ages."""


def count(backend, machine, kernel, network, nodes):
    """For each update of one sweep: bytes in whole sectors, the schedule's share included, and the lanes that work."""
    graph, replicas = parse_family(network).realization(nodes, 1, 0), 1 if kernel == "block" else layout.WARP
    beta, noise = np.repeat([0.2, 0.05, 0.5, 2], 8)[:replicas], np.linspace(0.4, 0.45, replicas)
    ids = np.arange(replicas, dtype=np.uint64)
    batch = make_batch([(graph, 7, replicas)], ids, Activation(), beta, noise, Clock(0, SETTLING + 1, 1))
    state, expected = (initial_state(batch, ordered=True, trace=False) for _ in range(2))
    for own, sweeps in ((state, SETTLING), (expected, SETTLING + 1)):
        session = open_backend("cpu", 1).load(batch, own)
        session.advance(0, sweeps)
        session.store()
    shape = layout.choose_layout(kernel, nodes, 2 * graph.edges / nodes, REPLICAS // replicas, backend.gpu.limits)
    machine.launches.clear()
    session = CudaSession(backend.gpu, shape, batch, state)
    session.advance(SETTLING, 1)
    session.store()
    assert state.same_as(expected)
    own = [launch for launch in machine.launches if launch.name == shape.advancer]
    scheduling = sum(launch.sectors for launch in machine.launches if launch.name == shape.scheduler) / SHARING
    return SimpleNamespace(
        name=shape.advancer,
        bytes=32 * (sum(launch.sectors for launch in own) / replicas + scheduling) / nodes,
        lanes=sum(launch.ages for launch in own) / sum(launch.age_requests for launch in own) / layout.WARP,
        updates_per_barrier=nodes * replicas / sum(launch.barriers for launch in own),
    )


def main():
    print("registers (bytes of local memory) for sm_", *offline.ARCHITECTURES)
    for name in offline.resources(75):
        print(f"  {name:18}", *("{} ({})".format(*offline.resources(sm)[name]) for sm in offline.ARCHITECTURES))
    print(f"{REPLICAS} replicas, {SHARING} on each realization; occupancy on {', '.join(GPUS)}:")
    with emulated("counting") as machine:
        backend = open_backend("cuda")
        for network, nodes in SYSTEMS:
            for kernel in ("complete",) if network == "complete" else ("block", "group"):
                found, degree = (
                    count(backend, machine, kernel, network, nodes),
                    parse_family(network).degrees(nodes).mean,
                )
                held = {gpu: np.prod(offline.occupancy(gpu, kernel, nodes, degree, REPLICAS)) for gpu in GPUS}
                shares = (f"{threads / limits(gpu).threads_per_processor:.0%}" for gpu, threads in held.items())
                print(
                    f"  {network:9} N = {nodes:<6}{found.name:16} {found.bytes / 32:5.2f} sectors"
                    f" ({found.bytes:5.1f} B) an update, {found.lanes:4.0%} of lanes,"
                    f" {found.updates_per_barrier:5.0f} updates a barrier, occupancy {', '.join(shares)}"
                )


if __name__ == "__main__":
    main()
