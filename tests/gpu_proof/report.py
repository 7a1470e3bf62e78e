"""Prints the figures of docs/gpu.md: `make check-cuda` ends with it."""

import numpy as np

from gpu_nmmv.backends import open_backend, selftest
from gpu_nmmv.backends.base import Clock
from gpu_nmmv.backends.batches import make_batch
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.networks.families import parse_family
from gpu_proof import offline
from gpu_proof.stand_in import emulated

BANDWIDTH = {
    "T4": 320e9,
    "A100": 1555e9,
    "H100": 3350e9,
}  # bytes a second, of the 16, 40 and 80 GB SXM models


def count_paper_system(sweeps=2):
    """Per update of one replica on regular k = 20, N = 10⁴: each kernel's barriers and global bytes."""
    graph = parse_family("rr:k=20").realization(10**4, 1, 0)
    one = np.ones(1)
    batch = make_batch([(graph, 7, 1)], np.ones(1, np.uint64), Activation(), 0.2 * one, 0.4 * one, Clock(0, sweeps, 1))
    with emulated("counting") as machine:
        backend = open_backend("cuda")
        machine.launches.clear()
        state = selftest.run(backend, batch, (sweeps,))
    assert state.same_as(selftest.run(open_backend("numpy"), batch, (sweeps,)))
    counts = {"schedule": np.zeros(2), "advance": np.zeros(2)}
    for launch in machine.launches:
        counts[launch.name.partition("_")[0]] += np.array([launch.barriers, launch.bytes]) / (sweeps * graph.nodes)
    return counts


def main():
    print("registers (bytes of local memory) for sm_", *offline.ARCHITECTURES)
    for name in offline.resources(75):
        print(f"  {name:18}", *("{} ({})".format(*offline.resources(sm)[name]) for sm in offline.ARCHITECTURES))
    print("N = 10⁴, 4,096 replicas:")
    for gpu in BANDWIDTH:
        for name, registers, threads, shared, share in offline.occupancy(gpu):
            print(
                f"  {gpu:5}{name:18} {registers} registers, {threads} threads, {shared} B shared: {share:.0%} occupancy"
            )
    counts = count_paper_system()
    for name, (barriers, traffic) in counts.items():
        print(f"{name}: {1 / barriers:.0f} steps per block barrier, {traffic:.1f} global bytes per step")
    traffic = counts["advance"][1] + counts["schedule"][1] / 64
    print(f"With 64 replicas on a realization, {traffic:.1f} bytes per update. Bandwidth ceiling (a model):")
    print(*(f"  {gpu} {bandwidth / traffic:.2g} updates/s" for gpu, bandwidth in BANDWIDTH.items()))


if __name__ == "__main__":
    main()
