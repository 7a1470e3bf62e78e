"""The check that the backend makes before it trusts a kernel notices bugs that are put into the kernels on purpose."""

from dataclasses import replace

import pytest

from gpu_nmmv import InputError
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.cuda.layout import COMPLETE_LAYOUT, EVERY_KERNEL, GROUP_WITH_OPT_IN, KernelLayout
from gpu_proof.stand_in import emulated, with_bug

BLOCK, GROUP, ALONE = (
    next(layout for layout in EVERY_KERNEL if layout.kernel_name == name)
    for name in ("block_16_shared", "group_16_shared", "alone_16_shared")
)


@pytest.mark.parametrize("kernel", ["block", "group"])
@pytest.mark.parametrize(
    "conflict_check",
    ["on_site + ", " + on_neighbours", "if (earlier_lanes >> awaited_lane & 1) level = max(level, awaited_level + 1);"],
)
def test_it_notices_a_scheduler_that_overlooks_conflicts(conflict_check, kernel):
    with emulated(edit=with_bug(conflict_check, "")), pytest.raises(InputError, match="wrong result"):
        open_backend("cuda", gpu_kernel=kernel)


def test_it_notices_a_wrong_start():
    with emulated(edit=with_bug("SPIN + node / 128", "SPIN")), pytest.raises(InputError, match="wrong"):
        open_backend("cuda")


@pytest.mark.parametrize("pairwise", [False, True])
@pytest.mark.parametrize(
    ("layout", "correct", "wrong"),
    [
        pytest.param(GROUP, "windows + number) * full_window", "windows + number) * window.step_count", id="stride"),
        pytest.param(GROUP, " + quad_starts[realization]", "", id="graph"),
        pytest.param(
            GROUP,
            "window.first_step + step.position, window.sweep, arrays",
            "step.position, window.sweep, arrays",
            id="step of the fine draw",
        ),
        pytest.param(BLOCK, "if (coarse == threshold >> FINE_BITS)", "if (false)", id="no fine draw"),
    ],
)
def test_it_notices_a_bug_that_only_rare_steps_meet(layout, correct, wrong, pairwise):
    """These bugs show only in a second realization, a second window, or a draw that needs its fine bits."""
    with emulated(edit=with_bug(correct, wrong)), pytest.raises(InputError, match="no usable GPU"):
        open_backend("cuda", gpu_kernel=layout.kind).check(layout, pairwise)


@pytest.mark.parametrize("layout", [BLOCK, GROUP], ids=["block", "group"])
def test_it_notices_a_wrong_index_into_the_tables_of_a_rule(layout):
    with emulated(edit=with_bug("rule.up_offset + ", "")), pytest.raises(InputError, match="wrong result"):
        open_backend("cuda").check(replace(layout, nodes=100), pairwise=False, case="tabled")


def test_it_notices_a_wrong_count_on_the_complete_graph():
    bug = with_bug("if (flips) up_spins += 1 - 2 * agent.spin;", "")
    with emulated(edit=bug), pytest.raises(InputError, match="wrong result"):
        open_backend("cuda").check(replace(COMPLETE_LAYOUT, nodes=100), pairwise=False, case="complete")


@pytest.mark.parametrize(
    ("layout", "correct", "wrong"),
    [
        pytest.param(GROUP, "(u64)conflict_offset + node", "node", id="directions"),
        pytest.param(BLOCK, "is_up(link.a) ^ link.d", "is_up(link.a)", id="signs"),
        pytest.param(ALONE, "2 * up_spins - nodes - zealot_sum", "2 * up_spins - nodes", id="zealots"),
    ],
)
def test_it_notices_a_kernel_that_ignores_a_feature_of_the_model(layout, correct, wrong):
    with emulated(edit=with_bug(correct, wrong)), pytest.raises(InputError, match="no usable GPU"):
        open_backend("cuda").check(replace(layout, nodes=100), pairwise=False, case="tabled, mixed")


def test_it_asks_for_as_much_shared_memory_as_the_job():
    with emulated() as machine:
        open_backend("cuda").check(GROUP_WITH_OPT_IN, pairwise=False)

    def most_shared_bytes(kernel_name):
        return max(launch.shared_bytes for launch in machine.launches if launch.name == kernel_name)

    assert most_shared_bytes("group_16_shared") == GROUP_WITH_OPT_IN.kernel_shared_bytes > 48 * 1024
    assert most_shared_bytes("schedule_16") == GROUP_WITH_OPT_IN.scheduler_shared_bytes > 48 * 1024


def test_under_address_sanitizer_it_notices_too_little_shared_memory(monkeypatch):
    too_little = property(lambda layout: 6 * layout.conflict_slots + 2 * layout.window_steps - 8)
    monkeypatch.setattr(KernelLayout, "scheduler_shared_bytes", too_little)
    with emulated("address"), pytest.raises(InputError, match="AddressSanitizer"):
        open_backend("cuda")
