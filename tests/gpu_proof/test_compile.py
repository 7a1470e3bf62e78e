import re

import pytest

from gpu_nmmv.engine.cuda import layout
from gpu_nmmv.model import balance
from gpu_proof import offline
from gpu_proof.emulator import Emulator, kernel_names


@pytest.mark.parametrize("architecture", offline.ARCHITECTURES)
def test_every_kernel_compiles_without_spills(architecture):
    found = offline.resources(architecture)
    assert {name: local for name, (_, local) in found.items()} == dict.fromkeys(kernel_names(layout.source()), 0)


@pytest.mark.parametrize("gpu", ["A100", "H100"])
@pytest.mark.parametrize(("kernel", "warps"), [("block", 32), ("group", 20)])
def test_a_processor_holds_all_the_warps_that_its_registers_allow(gpu, kernel, warps):
    threads, blocks = offline.occupancy(gpu, kernel, replicas=2**16 if kernel == "block" else 4096)
    assert threads * blocks >= 32 * warps


def test_the_host_build_has_the_parameters_of_the_compiled_kernels_and_nothing_is_fused():
    ptx, emulator = offline.ptx(), Emulator(layout.source(), "plain")
    emulator.close()
    compiled = {
        name: re.findall(r"\.param \.[ub](\d+)", listed)
        for name, listed in re.findall(r"\.entry (\w+)\((.*?)\)", ptx, re.S)
    }
    host = {
        name: ["64" if kind[0] == "*" else str(8 * int(kind[1:])) for kind in kinds]
        for name, kinds in emulator.parameters.items()
    }
    assert compiled == host
    assert "mul.rn.f64" in ptx
    assert "fma." not in ptx


def test_the_hosts_constants_are_the_kernels():
    for name in ("WINDOW", "BLOCK_THREADS", "GROUP_THREADS", "YOUNG"):
        assert f"constexpr u32 {name} = {getattr(layout, name)};" in layout.source()
    for name in ("RESIDENCE_BITS", "DRIFT_BITS"):
        assert f"constexpr u32 {name} = {getattr(balance, name)};" in layout.source()
    assert f"constexpr u32 BALANCE_SUMS = {balance.MOMENT_COUNT};" in layout.source()


@pytest.mark.parametrize("gpu", ["T4", "A100", "H100"])
@pytest.mark.parametrize("kernel", ["block", "group"])
def test_the_blocks_that_a_processor_is_dealt_need_no_second_wave(gpu, kernel):
    used = offline.resources(offline.ARCHITECTURE_OF[gpu])
    assert max(used[name][0] for name in used if name.startswith(kernel)) <= layout.REGISTERS[kernel]
    most = {"block": 12, "group": 3} if gpu == "T4" else {"block": 16, "group": 8}  # that its shared memory holds
    for each in range(1, most[kernel] + 1):
        replicas = each * offline.limits(gpu).processors * (1 if kernel == "block" else 32)
        assert offline.occupancy(gpu, kernel, 2000, 4, replicas)[1] >= each
