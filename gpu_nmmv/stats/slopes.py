"""The exponent of a power of the time, with which an observable grows or decays."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError, checked_number
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.stats import age_cap, quality, rare
from gpu_nmmv.stats.observed import capped, flags_in_time, with_verdict
from gpu_nmmv.stats.points import POINT
from gpu_nmmv.stats.spreading import branching_finder
from gpu_nmmv.stats.sums import NO_SCATTER, Sums, by_point, jackknife

FEWEST_TIMES = 3
"""Two points cannot show a bend."""

RESOLVED = 3
"""A value must be so many errors from 0 for its logarithm to have an error that means something."""

BEND_SIGMAS = 3.0
"""By chance, one straight line in 370 is flagged."""

UNDERSTATED = 2
"""A slope's error is from the scatter alone, so it is flagged if a rare outcome multiplies a value's error by more."""

REMEDIES = {
    "bends": "the exponent changes by {bend:+.2g} from {first} to {last} sweeps, so this is no power law: move the"
    " window, or check the noise and the size",
    "unresolved": "a value in the window is missing, or too near 0 for its logarithm: end the window earlier, or use"
    " more --realizations",
}


def parse_window(given: Any) -> tuple[float, float]:
    ends = given.split(":") if isinstance(given, str) else list(given) if np.iterable(given) else []
    if len(ends) != 2:
        raise InputError(f"slope must be written FROM:TO, in sweeps, as in 100:10000, not {given!r}")
    first, last = (checked_number("an end of slope", end, 0) for end in ends)
    if not 0 < first < last:
        raise InputError(f"slope needs 0 < FROM < TO, since it is fitted against log t, and has {first:g}:{last:g}")
    return first, last


def slopes(
    sums: pd.DataFrame, points: pd.DataFrame, system: System, names: list[str], window: tuple[float, float]
) -> pd.DataFrame:
    """A row for each point and observable."""
    observing, rows = system.observing, []
    times = np.array(observing.times)
    inside = (window[0] <= times) & (times <= window[1])
    if inside.sum() < FEWEST_TIMES:
        raise InputError(
            f"a slope needs {FEWEST_TIMES} times, and from {window[0]:g} to {window[1]:g} sweeps the run observed"
            f" {inside.sum()}. Its last is {times[-1]}"
        )
    first, last = times[inside][[0, -1]].tolist()
    branching_of = branching_finder(system)
    for point, found in by_point(sums, points, system, names):
        risks = rare.Risks(system, point, branching_of(point))
        for name, each in found.items():
            row = {key: point[key] for key in POINT} | {
                "observable": observing.columns[name],
                "from": first,
                "to": last,
            }
            row |= _fit(each, times, inside)
            if (
                name == "m_fluctuations"
                and name in observing.built_in
                and system.network.dimension
                and system.start == "ordered"
            ):
                row |= _dynamic_exponent(row, system.network.dimension)
            problems = [(quality.CAPPED, age_cap.REMEDY, capped(point, system, [each], last))]
            problems += [
                (flag, remedy, applies[inside].any()) for flag, remedy, applies in flags_in_time(point, system, [each])
            ]
            problems.append(("unresolved", REMEDIES["unresolved"], np.isnan(row["slope"])))
            understated = risks.least_errors(name, each) > UNDERSTATED * each.estimate[1] + NO_SCATTER
            problems.append((rare.RARE_OUTCOMES, rare.REMEDY, understated[inside].any() or risks.undetermined(each)))
            bends = REMEDIES["bends"].format(bend=row["bend"], first=first, last=last)
            problems.append(("bends", bends, _bends(row, each.realizations)))
            rows.append(row | {key: values[0] for key, values in with_verdict(problems, 1).items()})
    return pd.DataFrame(rows)


def _fit(each: Sums, times: np.ndarray, inside: np.ndarray) -> dict[str, float]:
    """A straight line through log |y| against log t, and by how much the slope of a parabola changes over the window.

    `slope_sys` is how far the exponent at either end of the window may lie from the slope: half of the bend, with its
    error. No number here says anything of earlier or later times.
    The same runs give all times, so their errors are far from independent. The jackknife repeats the whole fit.
    """
    mean, without = (values[..., inside] for values in each.resampled)
    sign, least = np.sign(mean[0]), RESOLVED * np.nan_to_num(each.estimate[1][inside])
    if not (sign * mean > least).all() or (sign * without <= 0).any():
        return dict.fromkeys(("slope", "slope_err", "slope_sys", "bend", "bend_err"), np.nan)
    x, logs = np.log(times[inside]), np.log(sign * np.vstack([mean, without]))
    x = x - x.mean()
    to_slope, to_bend = np.linalg.pinv(np.vander(x, 2))[0], 2 * np.ptp(x) * np.linalg.pinv(np.vander(x, 3))[0]
    slope, bend = logs @ to_slope, logs @ to_bend
    bend_err = float(jackknife(bend[1:]))
    return {
        "slope": slope[0],
        "slope_err": float(jackknife(slope[1:])),
        "slope_sys": np.hypot(bend[0], bend_err) / 2,
        "bend": bend[0],
        "bend_err": bend_err,
    }


def _bends(row: dict[str, Any], realizations: int) -> bool:
    widening = quality.student(realizations, sigmas=BEND_SIGMAS) if realizations > 1 else np.nan
    return bool(abs(row["bend"]) > BEND_SIGMAS * widening * row["bend_err"] + 100 * NO_SCATTER)


def _dynamic_exponent(row: dict[str, Any], dimension: int) -> dict[str, float]:
    """Return the effective z of the window, in which the fluctuations grow as t^(d/z).

    Its error includes the drift of the exponent inside the window.
    """
    z = dimension / row["slope"] if row["slope"] > 0 else np.nan
    return {"z": z, "z_err": z**2 / dimension * np.hypot(row["slope_err"], row["slope_sys"])}
