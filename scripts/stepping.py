"""Compare the rate of a `Simulation` that is driven sweep by sweep with the rate of a scan.

Before each sweep the noise is set to a new value, and after it the magnetization is read. The two are timed in turns,
and the last number in each line is the driven rate as a share of the scan's.
"""

import time
from typing import Any

import click
import numpy as np

import gpu_nmmv

SIZE = 10**4
BETA = 0.2

MODELS: dict[str, dict[str, Any]] = {
    "majority": {"network": "rr:k=20"},
    "voter": {"network": "er:k=6", "rule": "voter", "activation": "rational"},
    "glauber": {"network": "square", "rule": "glauber"},
    "complete": {"network": "complete"},
}

SHAPES = {"8x64": (8, 64, 1), "8x64-noises": (8, 1, 64), "1x512": (1, 512, 1), "512x1": (512, 1, 1)}
"""Ways to make up 512 replicas: the numbers of realizations, of repeats and of noise values."""


def driven_seconds(model: gpu_nmmv.Model, keywords: dict[str, Any], sweeps: int) -> float:
    """Return the time that a driven simulation takes. Like a scan's time, it includes building the graphs."""
    began = time.perf_counter()
    simulation = model.simulation(**keywords)
    mean_noise = simulation.noise
    for sweep in range(sweeps):
        simulation.noise = mean_noise * (1 + 0.1 * np.cos(0.1 * sweep))
        simulation.advance(1)
        _ = simulation.magnetization
    return time.perf_counter() - began


def scan_seconds(model: gpu_nmmv.Model, keywords: dict[str, Any], sweeps: int) -> float:
    """Return the time that a scan of the same replicas takes."""
    began = time.perf_counter()
    model.scan(**keywords, burn_in=0, sweeps=sweeps, progress=False)
    return time.perf_counter() - began


@click.command(help=__doc__)
@click.option("--model", "models", multiple=True, type=click.Choice(list(MODELS)), help="Default: all.")
@click.option("--shape", "shapes", multiple=True, type=click.Choice(list(SHAPES)), help="Default: all.")
@click.option("--backend", default="cpu")
@click.option("--threads", type=click.IntRange(1), help="Default: one for each core.")
@click.option("--sweeps", default=1000)
@click.option("--rounds", default=3)
def main(
    models: tuple[str, ...], shapes: tuple[str, ...], backend: str, threads: int | None, sweeps: int, rounds: int
) -> None:
    for name in models or MODELS:
        model = gpu_nmmv.Model(**MODELS[name])
        for shape in shapes or SHAPES:
            realizations, repeats, noise_values = SHAPES[shape]
            keywords = {"size": SIZE, "beta": BETA, "noise": np.linspace(0.3, 0.44, noise_values)}
            keywords |= {"realizations": realizations, "repeats": repeats, "backend": backend, "threads": threads}
            driven_seconds(model, keywords, 1)  # this compiles and checks the kernels
            times = [
                (scan_seconds(model, keywords, sweeps), driven_seconds(model, keywords, sweeps)) for _ in range(rounds)
            ]
            scan, driven = np.median(times, axis=0)
            print(f"{name:<9} {shape:<12} scan {scan:.2f} s, driven {driven:.2f} s: {scan / driven:.2f}", flush=True)


if __name__ == "__main__":
    main()
