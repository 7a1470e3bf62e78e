"""Measure how long the host works in a large scan on a GPU, by using a device that does nothing.

The scan has 64 β by 64 values of the noise, on 8 realizations of 10⁴ nodes, with the default settings. A stand-in for
CuPy takes the device's place. Its launches return at once, and a copy costs one pass over the host's array. So the time
is all the host's: starting, graphs, self-checks, choosing a kernel, loading and saving. It says nothing about
the speed of any GPU.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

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
"""The attributes that the idle device reports."""

DEVICE_MEMORY = 80 * 2**30


class IdleArray:
    """A stand-in for an array on the device, whose elements all have one value and take no memory.

    It has only the operations that a scan and the observable `flip_rate` need.
    """

    def __init__(self, shape: Any, dtype: Any, value: int = 1) -> None:
        self.value = value
        self.template = np.broadcast_to(np.array(value, dtype), shape)  # it has the shape and the type, but no data

    def _with_shape(self, shape: tuple[int, ...]) -> "IdleArray":
        return IdleArray(shape, self.template.dtype, self.value)

    def __getitem__(self, index: Any) -> "IdleArray":
        return self._with_shape(self.template[index].shape)

    def __eq__(self, operand: Any) -> Any:
        return IdleArray(self.template.shape, bool, self.value == operand)

    def reshape(self, *shape: int) -> "IdleArray":
        return self._with_shape(self.template.reshape(shape).shape)

    def sum(self, axis: int, dtype: Any) -> "IdleArray":
        """Return the sum over the first axis, which is the only one that is asked for."""
        return IdleArray(self.template.shape[1:], dtype, len(self.template) * int(self.value))

    def set(self, array: np.ndarray) -> None:
        """Read the host's array once, as a copy to the device would."""
        array.view(np.uint8).max()

    def get(self) -> np.ndarray:
        """Fill an array on the host, as a copy from the device would."""
        return np.full(self.template.shape, self.value, self.template.dtype)


def idle_cupy() -> Any:
    """Return a stand-in for the module `cupy`, with one device that does nothing."""

    def do_nothing(*_: Any, **__: Any) -> None:
        pass

    device = SimpleNamespace(
        use=do_nothing, attributes=H100, compute_capability="90", mem_info=(DEVICE_MEMORY, DEVICE_MEMORY)
    )
    cuda = SimpleNamespace(
        Device=lambda _: device,
        Stream=lambda **_: nullcontext(),
        Event=lambda **_: SimpleNamespace(record=do_nothing, synchronize=do_nothing),
        runtime=SimpleNamespace(getDeviceCount=lambda: 1, getDeviceProperties=lambda _: {"name": b"an idle device"}),
        nvrtc=SimpleNamespace(getSupportedArchs=lambda: (90,)),
    )
    return SimpleNamespace(
        cuda=cuda,
        empty=IdleArray,
        RawModule=lambda **_: SimpleNamespace(get_function=lambda _: do_nothing),
        get_default_memory_pool=lambda: SimpleNamespace(free_all_blocks=do_nothing),
    )


def run_on_idle_device() -> None:
    """Run the `nmmv` command of this process's arguments on the idle device.

    The self-checks do all their work on the host, but whatever the device gives is taken as right. The package is
    imported only here, so that it comes from the checkout that is being timed.
    """
    from unittest import mock

    from gpu_nmmv.cli import main as nmmv
    from gpu_nmmv.engine.cuda import device
    from gpu_nmmv.engine.state import State

    with (
        mock.patch.object(device, "import_module", return_value=idle_cupy()),
        mock.patch.object(State, State.same_as.__name__, return_value=True),
    ):
        nmmv()


class HostTime(NamedTuple):
    wall_seconds: float
    processor_seconds: float  # summed over all cores


def time_scan(checkout: Path, flags: list[str]) -> HostTime:
    """Run the scan in a new process, with the package of this checkout, and return the time that it took."""
    import_paths = [str(checkout.resolve()), str(Path(__file__).resolve().parent)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(import_paths)}
    program = "import host_work; host_work.run_on_idle_device()"
    command = [sys.executable, "-c", program, *SCAN.split(), *flags, "--out", "run"]
    with tempfile.TemporaryDirectory() as folder:
        processor_seconds_before = _processor_seconds_of_children()
        began = time.perf_counter()
        process = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        host_time = HostTime(time.perf_counter() - began, _processor_seconds_of_children() - processor_seconds_before)
    if process.returncode or "Warning" in process.stderr:
        raise click.ClickException(process.stderr)
    return host_time


def _processor_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@click.command(help=__doc__)
@click.option("--earlier", type=click.Path(exists=True, path_type=Path), help="Another checkout, timed in turns.")
@click.option("--flip-rate", is_flag=True, help="Also observe flip_rate.")
@click.option("--rounds", type=click.IntRange(1), default=3, show_default=True)
def main(earlier: Path | None, flip_rate: bool, rounds: int) -> None:
    checkouts = {"this checkout": Path(__file__).parents[1]}
    if earlier:
        checkouts["the earlier one"] = earlier
    flags = ["--observe", "flip_rate"] if flip_rate else []
    times: dict[str, list[HostTime]] = {label: [] for label in checkouts}
    for _ in range(rounds):
        for label, checkout in checkouts.items():
            times[label].append(time_scan(checkout, flags))
    for label in checkouts:
        wall_seconds, processor_seconds = np.median(times[label], axis=0)
        print(f"{label}: {wall_seconds:.1f} s on the wall, and {processor_seconds:.1f} s of processor time")


if __name__ == "__main__":
    main()
