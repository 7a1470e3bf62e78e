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
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpu_nmmv.engine.cuda import device
from gpu_proof.emulator import ALLOCATE, FREE, LAUNCH, READ, WRITE, DeviceFault, Emulator

GPUS = {  # processors, threads on each, shared KiB on each, and for one block
    "T4": (40, 1024, 64, 64),
    "A100": (108, 2048, 164, 163),
    "H100": (132, 2048, 228, 227),
}
MOST_THREADS = {"schedule": 32, "block": 256, "group": 320, "alone": 32, "complete": 32}  # the kernels' launch bounds
MOST_THREADS |= {"load": 256, "store": 256, "sum": 256, "add": 32}
FUNCTIONS = {"broadcast_to": [], "packbits": ["bitorder"], "unpackbits": ["bitorder"]}
"""Those of NumPy that may be called on a device's array, with the keywords that CuPy supports."""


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
        self._machine.pool_emptied += 1


class Machine:
    """The state behind one stand-in. As in CUDA, each thread has its own current device and stream."""

    def __init__(self, mode, gpu, memory, devices, edit, seed):
        self.mode, self.gpu, self.memory, self.devices, self.edit = mode, gpu, memory, devices, edit
        self.seeds, self.current = np.random.default_rng(seed), threading.local()
        self.emulator, self.used, self.claimed_free, self.capability = None, 0, None, "80"
        self.launches, self.contexts = [], set()
        self.fetched = self.pool_emptied = self.waits = 0  # bytes copied to the host, and two counts of calls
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
        self._machine.waits += 1


class Memory:
    """One allocation on the emulated device."""

    def __init__(self, machine, size):
        self._machine, self.size, self.address = machine, size, None
        self.stream = machine.stream()
        assert size, "an empty array has a null pointer"
        if machine.used + size > machine.memory:
            raise MemoryError(f"Out of memory allocating {size} bytes")
        machine.used += size
        [self.address] = struct.unpack("<Q", machine.emulator.request(ALLOCATE, size, 0, reply=8))

    def __del__(self):
        if self.address:
            self._machine.used -= self.size
            with suppress(DeviceFault):
                self._machine.emulator.request(FREE, self.address, 0)

    def write(self, array):
        assert self._machine.stream() is self.stream
        self._machine.emulator.request(WRITE, self.address, self.size, payload=array.tobytes())

    def read(self, shape, dtype):
        assert self._machine.stream() is self.stream
        content = self._machine.emulator.request(READ, self.address, self.size, reply=self.size)
        return np.frombuffer(content, dtype).reshape(shape).copy()


def _on_values(name):
    return lambda self, *arguments, **keywords: self._apply(getattr(np.ndarray, name), self, *arguments, **keywords)


class Array(NDArrayOperatorsMixin):
    """Kernels get an array that lies in the emulator's memory. NumPy does the operations on a copy of its values.

    As in CuPy, an array cannot be combined with one of the host, or be taken for one. Unlike there, a slice is a copy.
    """

    def __init__(self, machine, shape, dtype, values=None):
        self._machine, self._values, self._memory = machine, values, None
        self._shape, self._dtype = tuple(np.atleast_1d(shape).astype(int).tolist()), np.dtype(dtype)
        assert self._dtype.kind in "buif", "CuPy has no structured arrays"
        if values is None:
            self._memory = Memory(machine, int(np.prod(shape)) * self._dtype.itemsize)

    shape = property(lambda self: self._shape)
    astype, ravel, reshape, sum, take, view, __getitem__ = map(
        _on_values, ("astype", "ravel", "reshape", "sum", "take", "view", "__getitem__")
    )

    def __len__(self):
        return self._shape[0]

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        assert method == "__call__"
        return self._apply(ufunc, *inputs, **keywords)

    def __array_function__(self, function, types, arguments, keywords):
        assert set(keywords) <= set(FUNCTIONS[function.__name__])
        return self._apply(function, *arguments, **keywords)

    def __setitem__(self, index, values):
        changed = self._read()
        changed[index] = values._read()
        self._values, self._memory = changed, None

    def _apply(self, function, *arguments, **keywords):
        assert not any(isinstance(each, np.ndarray) for each in arguments), "an array of the host"
        found = function(*(each._read() if isinstance(each, Array) else each for each in arguments), **keywords)
        return Array(self._machine, found.shape, found.dtype, found)

    def _read(self):
        return self._values if self._memory is None else self._memory.read(self._shape, self._dtype)

    def _in_memory(self):
        if self._memory is None:
            assert self._values.flags.c_contiguous, "a kernel knows nothing of strides"
            self._memory = Memory(self._machine, self._values.nbytes)
            self._memory.write(self._values)
        return self._memory

    def set(self, arr):
        assert type(arr) is np.ndarray
        assert (arr.shape, arr.dtype) == (self._shape, self._dtype)
        self._memory.write(arr)

    def get(self):
        found = np.array(self._read(), order="C")
        self._machine.fetched += found.nbytes
        self._machine.stream()._pending = 0  # the copy waits for its stream
        return found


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
        assert machine.stream()._pending <= 1000, "launches pile up without a synchronisation"
        number, seed = list(machine.emulator.parameters).index(self._name), machine.seeds.integers(2**32)
        counts = machine.emulator.request(
            LAUNCH, number, len(words), blocks, threads, shared_mem, seed, *words, reply=32
        )
        counts = dict(zip(("barriers", "sectors", "ages", "age_requests"), struct.unpack("<4Q", counts)))
        machine.launches.append(
            SimpleNamespace(name=self._name, blocks=blocks, shared=shared_mem, stream=machine.stream(), **counts)
        )

    def _word(self, place, given, wanted):
        wrong = f"argument {place} of {self._name} should be {wanted}"
        if not wanted.startswith("*"):
            assert isinstance(given, np.generic), wrong
            assert given.dtype == np.dtype(wanted), wrong
            return int(given)
        assert isinstance(given, Array), wrong
        memory, element = given._in_memory(), np.dtype(wanted[1:])
        assert memory.stream is self._machine.stream(), wrong
        assert memory.size % element.itemsize == 0 if element.kind == "V" else given._dtype == element, wrong
        return memory.address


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
        zeros=lambda shape, dtype: Array(machine, shape, dtype, np.zeros(shape, dtype)),
        ones=lambda shape, dtype: Array(machine, shape, dtype, np.ones(shape, dtype)),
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
