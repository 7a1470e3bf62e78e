"""Exponents, classes and evidence of order, on curves whose answers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import samples_of
from scipy.special import expit

from gpu_nmmv.criticality import scaling
from gpu_nmmv.criticality.classes import judged
from gpu_nmmv.criticality.judging import Case
from gpu_nmmv.criticality.rows import limit_row, pair_rows
from gpu_nmmv.criticality.universality import CLASSES, PLANAR, SINKING, UNKNOWN
from gpu_nmmv.model.axis import Axis
from gpu_nmmv.stats.points import estimate

F_C, SIZES = 0.1, (64, 128, 256, 512, 1024, 2048)
PLANE, SPACE = (1 / 2, 1 / 16, 7 / 8), (0.53, 0.173, 0.654)


def family(
    powers=PLANE, odds=2.39, sizes=SIZES, correction=0.0, drift=0.0, span=lambda size: (-1, 2.8), scatter=0.02, seed=0
):
    """U has these log-odds at x = 0, which moves by `drift` log N in z. Each size's points `span` a range of x."""
    rng, points, moments = np.random.default_rng(seed), [], []
    for size in sizes:
        steep, thin, grow = (size / 64) ** np.array(powers) * (1 + correction * (size / 64) ** -0.5)
        for x in np.linspace(*span(size), 16):
            jitter = 1 + scatter * rng.normal(size=(3, 16, 1)) * np.array([0.2, 0.2, 1])[:, None, None]
            abs_m = 0.6 / thin * np.exp(-x / 5) * jitter[0]
            m2 = abs_m**2 + 3 * grow / size * np.exp(-((x - 1.5) ** 2) / 4) * jitter[1]
            u = 2 / 3 * expit(odds - x + jitter[2] - 1)
            pooled = m2.mean() ** 2
            points.append((size, 1.0, Axis().noise(Axis().z(F_C) - drift * np.log(size / 64) + x / 3 / steep)))
            moments.append(np.tile(np.stack([abs_m, m2, 3 * (1 - u) * (2 * m2 * m2.mean() - pooled)], -1), (1, 8, 1)))
    return estimate(samples_of(points, np.array(moments), 8000))


def fitted(points, kind=UNKNOWN):
    return scaling.exponents([Case(judged(1.0, points, kind))], 1).iloc[0]


def found(points, kind=UNKNOWN, estimator="limit"):
    return pd.Series(limit_row(Case(judged(1.0, points, kind)), estimator))


def declared(name):
    return replace(CLASSES[name], declared=True, vouched=False)


@pytest.mark.parametrize(("powers", "odds"), [(PLANE, 2.39), (SPACE, 0.84), ((0.4, 0.1, 0.8), 1.6)])
def test_exponents_of_any_class_are_covered_despite_corrections(powers, odds):
    model = {"correction": -0.1, "span": lambda size: (odds - 3.2, odds + 0.4)}
    table = pd.DataFrame(fitted(family(powers, odds, **model, seed=seed)) for seed in range(6))
    for name, true in zip(scaling.EXPONENTS, powers):
        assert np.sqrt((((table[name] - true) / table[f"{name}_err"]) ** 2).mean(skipna=False)) < 1 + 3 / np.sqrt(12)
        assert table[f"{name}_err"].max() < 0.05


def test_a_class_does_not_pull_the_exponents_its_way():
    row = fitted(family((0.65, 0.1, 0.8)), PLANAR)
    for name, true, ising in zip(scaling.EXPONENTS, (0.65, 0.1, 0.8), PLANE):
        assert abs(row[name] - true) < 3 * row[f"{name}_err"] < abs(row[name] - ising)


def test_an_unknown_class_is_measured_where_it_crosses():
    transition = judged(1.0, family(odds=1.6), UNKNOWN)
    assert transition.kind.binder == pytest.approx(2 / 3 * expit(1.6), abs=0.005)
    f_c = Case(transition).extrapolated
    assert abs(f_c.value - F_C) < 3 * f_c.error < 0.002


@pytest.mark.parametrize(
    ("name", "flag"), [("ising-2d", "ok"), ("ising-3d", "other-class"), ("mean-field", "other-class")]
)
def test_a_declared_class_is_tested(name, flag):
    row = found(family(), declared(name))
    assert row["flag"] == flag
    assert (row["universality"] == "unknown") == ("not of the class" in row["note"]) == (flag != "ok")
    assert abs(row["f_c"] - F_C) < 3 * row["f_c_err"]


def test_with_antiaging_a_high_crossing_of_an_unknown_class_may_yet_sink():
    plain, antiaging = (found(family(), replace(UNKNOWN, sinking=share)) for share in (0, SINKING))
    assert plain["f_c"] == antiaging["f_c"]
    assert antiaging["f_c_err"] > 2 * plain["f_c_err"]


@pytest.mark.parametrize("odds", [1.2, 1.8])
def test_a_declared_class_does_not_bring_the_squares_cumulant_to_another_box(odds):
    row = found(family(odds=odds), declared("ising-2d"))
    assert (row["universality"], row["flag"]) == ("2D Ising", "ok")
    assert abs(row["f_c"] - F_C) < 3 * row["f_c_err"] < 0.002


@pytest.mark.parametrize("kind", [UNKNOWN, PLANAR, declared("mean-field")], ids=lambda kind: kind.name)
def test_curves_that_only_move_to_lower_noise_get_no_number(kind):
    points = family((0, 0, 1), drift=0.5)
    for row in (found(points, kind), fitted(points, kind)):
        assert np.isnan(row["f_c"])
        assert "no sign of a transition" in row["note"]
        assert row["flag"] != "ok"


def test_curves_that_are_not_seen_to_cross_get_no_limit_unless_the_class_is_known():
    points = family(span=lambda size: (0.4, 3))
    row, known = found(points), found(points, PLANAR)
    assert abs(known["f_c"] - F_C) < 3 * known["f_c_err"]
    assert np.isnan(row["f_c"])
    assert (row["flag"], "not clearly the more ordered" in row["note"]) == ("limit-unsure", True)


def test_a_size_gives_no_crossing_and_no_exponent_far_outside_its_points():
    points = family(sizes=(64, 128, 256, 512, 1024), span=lambda size: (1.6, 3.5) if size == 256 else (-1, 2.8))
    pairs = pd.DataFrame(pair_rows(Case(judged(1.0, points, UNKNOWN))))
    assert pairs["f_c"].isna().tolist() == [256 in pair for pair in zip(pairs["size_small"], pairs["size_large"])]
    for row in (found(points), fitted(points)):
        assert row["sizes"] == "64 128 512 1024"
        assert "left out N = 256: too few points" in row["note"]
    assert abs(row["susceptibility_exponent"] - 7 / 8) < 3 * row["susceptibility_exponent_err"]
