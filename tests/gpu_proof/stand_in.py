"""Stands in for CuPy in tests, running kernels on the host. It refuses all that CuPy would, and more.

`test_cupy_names.py` checks each public name and keyword here against the real CuPy.
"""

import struct
import threading
from contextlib import contextmanager, suppress
from dataclasses import astuple
from types import SimpleNamespace
from unittest import mock

import numpy as np

from gpu_nmmv.backends.cuda import device
from gpu_proof.emulator import ALLOCATE, FREE, LAUNCH, READ, WRITE, DeviceFault, Emulator

GPUS = {  # processors, threads on each, shared KiB on each, and for one block
    "T4": (40, 1024, 64, 64),
    "A100": (108, 2048, 164, 163),
    "H100": (132, 2048, 228, 227),
}
MOST_THREADS = {"schedule": 32, "block": 256, "group": 320, "alone": 32, "complete": 32}  # the kernels' launch bounds


def limits(gpu):
    processors, threads, shared, per_block = GPUS[gpu]
    return device.Limits(processors, threads, 1024 * shared, 1024 * per_block, registers_per_processor=2**16)


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"status {status}")
        self.status = status


class Owned:
    """What CuPy hands back to the driver when it is destroyed."""

    def __init__(self, machine):
        self._machine = machine

    def __del__(self):
        if self._machine.faulted:
            self._machine.tracebacks.append(type(self).__name__)


class Pool(Owned):
    def free_all_blocks(self):
        self._machine.device()


class Machine:
    """The state behind one stand-in. As in CUDA, each thread has its own current device and stream."""

    def __init__(self, mode, gpu, memory, devices, edit, seed):
        self.mode, self.gpu, self.memory, self.devices, self.edit = mode, gpu, memory, devices, edit
        self.seeds, self.current = np.random.default_rng(seed), threading.local()
        self.emulator, self.used, self.claimed_free, self.capability = None, 0, None, "80"
        self.launches, self.contexts = [], set()
        self.failing = {}  # the status with which "count", "context" or "stream" fails
        self.tracebacks, self.over = [], False  # the destructors that have failed, which CuPy would print

    def begin(self, what):
        if what in self.failing:
            raise CUDARuntimeError(self.failing[what])
        if what != "count" and self.faulted:
            raise CUDARuntimeError(DeviceFault.status)

    @property
    def faulted(self):
        return not self.over and self.emulator is not None and self.emulator.died

    def device(self):
        assert hasattr(self.current, "device"), "a call before `use()` would open a context on GPU 0"
        return self.current.device

    def stream(self):
        assert self.current.stream._device == self.device()
        return self.current.stream


class Device:
    """Without `with`, whose exit goes back to GPU 0."""

    def __init__(self, machine, device):
        assert type(device) is int
        assert 0 <= device < machine.devices
        self._machine, self._number = machine, device

    def use(self):
        self._machine.begin("context")
        self._machine.current.device = self._number
        self._machine.contexts.add(self._number)

    @property
    def attributes(self):
        return dict(zip(device.ATTRIBUTES, astuple(limits(self._machine.gpu))))

    @property
    def compute_capability(self):
        return self._machine.capability

    @property
    def mem_info(self):
        assert self._machine.device() == self._number
        return self._machine.claimed_free or self._machine.memory - self._machine.used, self._machine.memory


class Stream(Owned):
    def __init__(self, machine):
        self._machine, self._device, self._pending = machine, machine.device(), 0
        machine.begin("stream")

    def __enter__(self):
        self._machine.current.stream = self

    def __exit__(self, *_):
        del self._machine.current.stream


class Event(Owned):
    """The only way to wait, since waiting on a stream spins."""

    def __init__(self, machine, block):
        self._machine = machine
        assert block, "the host would spin"

    def record(self, stream):
        self._stream = stream

    def synchronize(self):
        self._stream._pending = 0


class Array:
    """With no indexing and no arithmetic, so that it is always whole and contiguous."""

    def __init__(self, machine, shape, dtype):
        self._machine, self._shape, self._dtype, self._address = machine, shape, np.dtype(dtype), None
        self._device, self._bytes = machine.device(), int(np.prod(shape)) * self._dtype.itemsize
        self._stream = machine.stream()
        assert self._dtype.kind in "uif", "CuPy has no structured arrays"
        assert self._bytes, "an empty array has a null pointer"
        if machine.used + self._bytes > machine.memory:
            raise MemoryError(f"Out of memory allocating {self._bytes} bytes")
        machine.used += self._bytes
        [self._address] = struct.unpack("<Q", machine.emulator.request(ALLOCATE, self._bytes, 0, reply=8))

    def __del__(self):
        if self._address:
            self._machine.used -= self._bytes
            with suppress(DeviceFault):
                self._machine.emulator.request(FREE, self._address, 0)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def set(self, arr):
        assert type(arr) is np.ndarray
        assert (arr.shape, arr.dtype) == (self._shape, self._dtype)
        assert self._machine.stream() is self._stream
        self._machine.emulator.request(WRITE, self._address, arr.nbytes, payload=arr.tobytes())

    def get(self):
        assert self._machine.stream() is self._stream
        content = self._machine.emulator.request(READ, self._address, self._bytes, reply=self._bytes)
        return np.frombuffer(content, self._dtype).reshape(self._shape).copy()


class Kernel:
    __slots__ = ("_device", "_machine", "_module", "_name", "max_dynamic_shared_size_bytes")

    def __init__(self, machine, module, name):
        self._machine, self._module, self._name, self._device = machine, module, name, machine.device()
        self.max_dynamic_shared_size_bytes = 48 * 1024

    def __call__(self, grid, block, args, *, shared_mem=0):
        machine, types = self._machine, self._machine.emulator.parameters[self._name]
        assert machine.device() == self._device
        assert type(grid) is type(block) is type(args) is tuple
        [blocks], [threads] = grid, block
        assert type(blocks) is type(threads) is type(shared_mem) is int
        assert 1 <= blocks < 2**31
        assert 32 <= threads <= MOST_THREADS[self._name.partition("_")[0]]
        assert shared_mem <= self.max_dynamic_shared_size_bytes <= 1024 * GPUS[machine.gpu][3], "no opt-in"
        assert len(args) == len(types), f"{self._name} takes {len(types)} arguments"
        words = [self._word(place, *pair) for place, pair in enumerate(zip(args, types))]
        machine.stream()._pending += 1
        assert machine.stream()._pending <= 2, "launches pile up without a synchronisation"
        number, seed = list(machine.emulator.parameters).index(self._name), machine.seeds.integers(2**32)
        counts = machine.emulator.request(
            LAUNCH, number, len(words), blocks, threads, shared_mem, seed, *words, reply=32
        )
        counts = dict(zip(("barriers", "sectors", "ages", "age_requests"), struct.unpack("<4Q", counts)))
        machine.launches.append(SimpleNamespace(name=self._name, blocks=blocks, stream=machine.stream(), **counts))

    def _word(self, place, given, wanted):
        wrong = f"argument {place} of {self._name} should be {wanted}"
        if not wanted.startswith("*"):
            assert isinstance(given, np.generic), wrong
            assert given.dtype == np.dtype(wanted), wrong
            return int(given)
        assert isinstance(given, Array), wrong
        assert given._stream is self._machine.stream(), wrong
        element = np.dtype(wanted[1:])
        assert given._bytes % element.itemsize == 0 if element.kind == "V" else given._dtype == element, wrong
        return given._address


class RawModule(Owned):
    def __init__(self, machine, *, code, options):
        assert type(code) is str
        assert type(options) is tuple
        self._machine, self._code = machine, code

    def get_function(self, name):
        machine = self._machine
        machine.emulator = machine.emulator or Emulator(machine.edit(self._code), machine.mode)
        assert name in machine.emulator.parameters
        return Kernel(machine, self, name)


def module(machine):
    pool = Pool(machine)
    runtime = SimpleNamespace(
        getDeviceCount=lambda: machine.begin("count") or machine.devices,
        getDeviceProperties=lambda device: {"name": f"emulated {machine.gpu}".encode()},
    )
    return SimpleNamespace(
        empty=lambda shape, dtype: Array(machine, shape, dtype),
        RawModule=lambda *, code, options: RawModule(machine, code=code, options=options),
        get_default_memory_pool=lambda: pool,
        cuda=SimpleNamespace(
            Device=lambda device: Device(machine, device),
            Stream=lambda *, non_blocking: Stream(machine),
            Event=lambda *, block, disable_timing: Event(machine, block),
            runtime=runtime,
            nvrtc=SimpleNamespace(getSupportedArchs=lambda: (75, 80, 90), getVersion=lambda: (13, 0)),
        ),
    )


@contextmanager
def emulated(mode="plain", gpu="A100", memory=2**32, devices=2, edit=lambda source: source, seed=0):
    """Meanwhile the backend gets the stand-in for CuPy. `edit` changes the source, to break it on purpose."""
    machine = Machine(mode, gpu, memory, devices, edit, seed)
    try:
        # Not through sys.modules: the real CuPy loads parts of itself late, and would find the stand-in there.
        with mock.patch.object(device, "import_module", {"cupy": module(machine)}.__getitem__):
            yield machine
    finally:
        machine.over = True
        if machine.emulator:
            machine.emulator.close()
