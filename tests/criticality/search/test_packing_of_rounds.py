"""Several values of β wait for each other, so that they can share their graphs."""

import pandas as pd

import gpu_nmmv
from gpu_nmmv.criticality.search.planning import packing
from gpu_nmmv.criticality.search.planning.size_runs import FULL_REPLICAS, RunPlan, SizeRuns
from gpu_nmmv.model.noise_axis import NoiseAxis
from gpu_nmmv.networks.families.specification import parse_family


def plan_for(beta, size, sweeps, is_usable=False):
    """Return the plan of one β that wants runs at a single size."""
    return RunPlan(beta, [SizeRuns(size, (0.1, 0.2), sweeps, FULL_REPLICAS, is_usable)])


def blocks_for(*plans):
    return packing.ordinary_blocks(plans, parse_family("rr:k=4"), NoiseAxis(), first_realization=0)


def test_a_costly_run_waits_for_cheaper_ones():
    [block] = blocks_for(plan_for(1, 4096, 1024), plan_for(2, 4096, 2048), plan_for(3, 8192, 2048))
    assert (block.size, set(block.betas)) == (4096, {1, 2})


def test_a_shorter_run_takes_the_length_of_the_block_that_it_joins():
    shorter: RunPlan = plan_for(1, 4096, 1024)
    [block] = blocks_for(shorter, plan_for(2, 4096, 2048))
    assert block.clock.sweeps == shorter.size_runs[0].sweeps == 2048


def test_a_size_with_usable_data_keeps_its_run_length():
    blocks = blocks_for(plan_for(1, 4096, 1024, is_usable=True), plan_for(2, 4096, 2048))
    assert [block.clock.sweeps for block in blocks] == [1024, 2048]


def test_betas_that_wait_for_each_other_resume_to_the_same_table(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "MIN_WORK_TO_WAIT", 2**15)  # small sizes then wait, as large ones usually do
    options = {"nu_inf": 0.4, "beta": [0.01, 0.3], "tolerance": 0.01, "backend": "cpu", "threads": 1}
    unbroken = gpu_nmmv.phase_diagram("rr:k=6", **options)
    assert set(unbroken["outcome"]) == {"tolerance reached"}
    gpu_nmmv.phase_diagram("rr:k=6", out=tmp_path, budget=1e-3, **options)
    while "partial" in set(gpu_nmmv.resume(tmp_path, max_time=0.3, backend="cpu")["state"]):
        pass
    pd.testing.assert_frame_equal(unbroken, gpu_nmmv.critical(tmp_path), check_exact=True)
