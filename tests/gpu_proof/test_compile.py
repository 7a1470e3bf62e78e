import re

import pytest

from gpu_nmmv.backends.cuda import layout
from gpu_nmmv.model import balance
from gpu_proof import offline
from gpu_proof.emulator import Emulator, kernel_names


@pytest.mark.parametrize("architecture", offline.ARCHITECTURES)
def test_every_kernel_compiles_without_spills(architecture):
    found = offline.resources(architecture)
    assert {name: local for name, (_, local) in found.items()} == dict.fromkeys(kernel_names(layout.source()), 0)


@pytest.mark.parametrize("gpu", ["A100", "H100"])
@pytest.mark.parametrize("kernel", ["block", "group"])
def test_occupancy(gpu, kernel):
    assert min(share for *_, share in offline.occupancy(gpu, kernel)) >= 0.5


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
    for name in ("WINDOW", "SCHEDULE_THREADS", "BLOCK_THREADS", "GROUP_THREADS", "YOUNG"):
        assert f"constexpr u32 {name} = {getattr(layout, name)};" in layout.source()
    for name in ("STAY_BITS", "PULL_BITS"):
        assert f"constexpr u32 {name} = {getattr(balance, name)};" in layout.source()
    assert f"constexpr u32 BALANCE_SUMS = {balance.SUMS};" in layout.source()


@pytest.mark.parametrize("gpu", ["T4", "A100", "H100"])
def test_blocks_are_sized_for_what_the_registers_allow(gpu):
    assert max(used for used, _ in offline.resources(offline.ARCHITECTURE_OF[gpu]).values()) <= layout.REGISTERS
    device = offline.limits(gpu)
    for kernel, each in (("block", 8), ("group", 4)):
        threads = layout.choose_layout(kernel, 2000, 4, each * device.processors, device).threads
        assert each * threads * layout.REGISTERS == device.registers_per_processor
