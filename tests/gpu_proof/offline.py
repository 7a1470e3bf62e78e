"""Compiles the kernels with NVRTC, which needs no GPU, and works out their occupancy."""

import re
from functools import cache

from cupy_backends.cuda.libs import nvrtc

from gpu_nmmv.engine.cuda import layout
from gpu_proof.stand_in import limits

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
ARCHITECTURE_OF = {"T4": 75, "A100": 80, "H100": 90}
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")
_ENTRY = re.compile(
    r"Compiling entry function '(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads"
    r".*?Used (\d+) registers",
    re.S,
)


def _compile(*options, read):
    program = nvrtc.createProgram(layout.source(), "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*layout.OPTIONS, *ADDED_BY_CUPY, *options])
        return read(program)
    except nvrtc.NVRTCError as error:
        raise AssertionError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)


@cache
def resources(architecture):
    """For each kernel, its registers and its bytes of local memory (stack and spills)."""
    log = _compile(f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache", read=nvrtc.getProgramLog)
    assert "warning" not in log, log
    return {name: (int(registers), sum(map(int, local))) for name, *local, registers in _ENTRY.findall(log)}


def ptx():
    return _compile("-arch=compute_75", read=nvrtc.getPTX).decode()


def occupancy(gpu, kernel, nodes=10**4, degree=20, replicas=4096):
    """Of the kernel that advances: its threads, and how many of its blocks a processor holds."""
    device = limits(gpu)
    shape = layout.choose_layout(kernel, nodes, degree, replicas // (1 if kernel == "block" else 32), device)
    registers = resources(ARCHITECTURE_OF[gpu])[shape.advancer][0]
    warps = 4 * (2**14 // (32 * 8 * -(-registers // 8)))  # four files of 16 K registers, given out in eights
    blocks = min(
        16 if gpu == "T4" else 32,
        device.threads_per_processor // shape.threads,
        warps // (shape.threads // 32),
        device.shared_per_processor // (128 * -(-shape.advance_shared // 128) + layout.RESERVED_SHARED),
    )
    return shape.threads, blocks
