"""Where every m is almost a solution, theory gives the right one or none, and never one that rounding has picked."""

import numpy as np
import pytest

from gpu_nmmv import InputError, theory
from gpu_nmmv.theory.mean_field.general import UNDECIDED_NOTE

TINY_NOISE = [1e-300, 1e-16, 1e-14, 1e-12, 1e-10]


@pytest.mark.parametrize(
    ("network", "rule", "method", "noise"),
    [
        ("rr:k=2", "glauber", "hmf", [0.002, 0.05, 0.08, 0.12, 0.13, 0.2]),
        ("rr:k=2", "glauber", "ame", [0.002, 0.05, 0.08, 0.1, 0.3]),
        ("rr:k=4", "voter", "hmf", TINY_NOISE),
        ("rr:k=20000", "voter", "hmf", TINY_NOISE),
        ("rr:k=1", "majority", "hmf", TINY_NOISE),
        ("rr:k=2", "majority", "hmf", TINY_NOISE),
        ("rr:k=2", "majority", "ame", [*TINY_NOISE, 1e-3]),
    ],
)
def test_a_system_without_order_has_no_magnetization_or_a_note(network, rule, method, noise):
    table = theory.magnetization(network, rule=rule, regime="standard", noise=noise, method=method)
    assert set(zip(table["m"].fillna(-1), table["note"])) == {(-1, UNDECIDED_NOTE), (0, "")}
    assert table["m_other"].isna().all()


def test_a_chain_has_no_critical_temperature_in_the_master_equation():
    assert np.isnan(theory.critical("rr:k=2", rule="glauber", regime="standard", method="ame")["f_c"].item())


@pytest.mark.parametrize("field", [0.1, -0.1])
def test_a_cold_chain_follows_the_field(field):
    table = theory.magnetization("rr:k=2", rule=f"glauber:field={field}", regime="standard", noise=0.05)
    assert table["m"].item() == np.sign(field)
    assert table["m_other"].isna().all()


@pytest.mark.parametrize("method", ["hmf", "ame"])
def test_full_order_at_a_low_temperature_is_still_found(method):
    table = theory.magnetization("rr:k=4", rule="glauber", regime="standard", noise=[0.002, 0.05], method=method)
    assert table["m"].tolist() == [1, 1]


@pytest.mark.parametrize("rule", ["voter", "majority"])
def test_consensus_lasts_without_noise(rule):
    row = theory.magnetization("rr:k=2", rule=rule, regime="standard", noise=0).iloc[0]
    assert (row["m"], row["note"]) == (1, "")


@pytest.mark.parametrize("rule", ["voter", "majority"])
@pytest.mark.parametrize("function", [theory.by_degree, theory.ages])
def test_a_table_without_notes_refuses_an_undecided_noise(function, rule):
    with pytest.raises(InputError, match="rounding errors"):
        function("rr:k=2", rule=rule, regime="standard", noise=1e-16)
