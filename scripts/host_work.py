"""How long the host works in a large scan on a GPU, measured with a device that does nothing.

The scan has 64 β by 64 values of the noise, on 8 realizations of 10⁴ nodes, with the default settings. A stand-in for
CuPy takes the device's place. Its launches return at once, and a copy costs one pass over the host's array. So the time
is all the host's: starting, graphs, self-checks, choosing a kernel, loading and saving. It is no GPU's speed.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import numpy as np

SCAN = "scan --network rr:k=20 --size 10000 --beta 0.01:2:64:log --noise 0.3:0.48:64 --backend cuda --no-progress"

H100 = {
    "MultiProcessorCount": 132,
    "MaxThreadsPerMultiProcessor": 2048,
    "MaxSharedMemoryPerMultiprocessor": 228 * 1024,
    "MaxSharedMemoryPerBlockOptin": 227 * 1024,
    "MaxRegistersPerMultiprocessor": 2**16,
}
MEMORY = 80 * 2**30


class IdleArray:
    """It has a shape and one value, and only those operations that `flip_rate` needs."""

    def __init__(self, shape: Any, dtype: Any, value: int = 1) -> None:
        self.like = np.broadcast_to(np.array(value, dtype), shape)

    def _shaped(self, like: np.ndarray) -> "IdleArray":
        return IdleArray(like.shape, like.dtype, like.flat[0])

    def __getitem__(self, index: Any) -> "IdleArray":
        return self._shaped(self.like[index])

    def __eq__(self, other: Any) -> Any:
        return IdleArray(self.like.shape, bool, self.like.flat[0] == other)

    def reshape(self, *shape: int) -> "IdleArray":
        return self._shaped(self.like.reshape(shape))

    def sum(self, axis: int, dtype: Any) -> "IdleArray":
        return IdleArray(self.like.shape[1:], dtype, len(self.like) * int(self.like.flat[0]))

    def set(self, array: np.ndarray) -> None:
        array.view(np.uint8).max()

    def get(self) -> np.ndarray:
        return np.full(self.like.shape, self.like.flat[0])


def idle_cupy() -> Any:
    def nothing(*_: Any, **__: Any) -> None:
        pass

    device = SimpleNamespace(use=nothing, attributes=H100, compute_capability="90", mem_info=(MEMORY, MEMORY))
    cuda = SimpleNamespace(
        Device=lambda _: device,
        Stream=lambda **_: nullcontext(),
        Event=lambda **_: SimpleNamespace(record=nothing, synchronize=nothing),
        runtime=SimpleNamespace(getDeviceCount=lambda: 1, getDeviceProperties=lambda _: {"name": b"an idle device"}),
        nvrtc=SimpleNamespace(getSupportedArchs=lambda: (90,)),
    )
    return SimpleNamespace(
        cuda=cuda,
        empty=IdleArray,
        RawModule=lambda **_: SimpleNamespace(get_function=lambda _: nothing),
        get_default_memory_pool=lambda: SimpleNamespace(free_all_blocks=nothing),
    )


def run_on_idle_device() -> None:
    """Be `nmmv`. The self-checks do all their work on the host, but whatever the device gives is taken as right."""
    from unittest import mock

    from gpu_nmmv.cli import main as nmmv

    with (
        mock.patch("gpu_nmmv.engine.cuda.device.import_module", return_value=idle_cupy()),
        mock.patch("gpu_nmmv.engine.base.State.same_as", return_value=True),
    ):
        nmmv()


def seconds_of(checkout: Path, flags: list[str]) -> tuple[float, float]:
    """Return the time on the wall, and that of all processors."""
    paths = os.pathsep.join(map(str, (checkout.resolve(), Path(__file__).resolve().parent)))
    command = [sys.executable, "-c", "import host_work; host_work.run_on_idle_device()", *SCAN.split(), *flags]
    with tempfile.TemporaryDirectory() as folder:
        before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        done = subprocess.run(
            [*command, "--out", "run"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": paths},
            capture_output=True,
            text=True,
        )
        wall, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode or "Warning" in done.stderr:
        raise click.ClickException(done.stderr)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


@click.command(help=__doc__)
@click.option("--earlier", type=click.Path(exists=True, path_type=Path), help="Another checkout, which takes turns.")
@click.option("--flip-rate", is_flag=True, help="Also observe flip_rate.")
@click.option("--rounds", type=click.IntRange(1), default=3, show_default=True)
def main(earlier: Path | None, flip_rate: bool, rounds: int) -> None:
    checkouts = {"this checkout": Path(__file__).parents[1]} | ({"the earlier one": earlier} if earlier else {})
    flags = ["--observe", "flip_rate"] if flip_rate else []
    times = [{name: seconds_of(path, flags) for name, path in checkouts.items()} for _ in range(rounds)]
    for name in checkouts:
        wall, processors = (statistics.median(of_round[name][kind] for of_round in times) for kind in (0, 1))
        print(f"{name}: {wall:.1f} s on the wall, and {processors:.1f} s of processor time")


if __name__ == "__main__":
    main()
