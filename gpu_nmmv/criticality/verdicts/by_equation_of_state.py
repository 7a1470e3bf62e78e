"""The verdict that the equation of state gives.

The equation of state f(y²) is the noise at which the magnetization y is stationary. If it falls from y = 0, the
transition is continuous, and f_c = f(0). If it rises, both phases last between f(0) and its maximum. Its
*first slope* is df/dy² at y = 0.

Only in the mean-field class is the equation of state a smooth curve, which finite size shifts by terms in 1/N. So the
goodness of its fit tests that class.
"""

import math
from dataclasses import replace
from enum import Enum, auto

from gpu_nmmv.criticality.equation_of_state.infinite_system import EquationOfState
from gpu_nmmv.criticality.estimate import EVIDENCE_SIGMAS, Estimate
from gpu_nmmv.criticality.mean_field.finite_size_bias import bias_of_equation_of_state
from gpu_nmmv.criticality.mean_field.prediction import MeanFieldPrediction
from gpu_nmmv.criticality.transition import FEWEST_SCALING_SIZES
from gpu_nmmv.criticality.verdicts.criteria import judge_limit, judge_sizes, withhold_jump_flag_if_unsure
from gpu_nmmv.criticality.verdicts.verdict import (
    DISCONTINUOUS,
    HOLDS,
    Claim,
    Judgement,
    Method,
    Remedy,
    Verdict,
    cannot_tell,
    refuted,
)
from gpu_nmmv.text import format_with_error

CONFIRMED_SIGMAS = 2
"""The sign of the first slope counts from this many errors if theory has the same sign. Both would have to be wrong."""

DOMINANT_BIAS = 2
"""If the finite-size bias is this many times a fit's own error, no amount of data would reduce the total error by more
than a tenth."""

DISAGREE = "disagree"
"""The flag of an f_c from the equation of state that finite-size scaling contradicts."""


class _Shape(Enum):
    """What the equation of state is seen to do."""

    FALLS = auto()  # the transition is continuous
    JUMPS = auto()  # it rises, and both ends of the jump are found
    RISES_WITHOUT_ENDS = auto()
    UNCLEAR = auto()


def without_biased_sizes(equation: EquationOfState, prediction: MeanFieldPrediction) -> EquationOfState:
    """Return the equation of state without its smallest sizes, if they bias the fit in a way that no data can show.

    The finite-size bias does not fall with more data. Nor does it fall with larger sizes, while the small ones still
    set the depth and the weights of the fit. So once the bias is most of the error, small sizes are left out for as
    long as that reduces the total error.
    """

    def bias_of(candidate: EquationOfState) -> float:
        return bias_of_equation_of_state(candidate.f_c_fits.best, prediction).error

    bias = bias_of(equation)
    while bias > DOMINANT_BIAS * equation.f_c.error:
        reduced = equation.without_smallest_size()
        if not reduced or reduced.f_c_fits.has_failed:
            break
        reduced_bias = bias_of(reduced)
        if not reduced.f_c.widened(reduced_bias).error < equation.f_c.widened(bias).error:
            break
        equation, bias = reduced, reduced_bias
    return equation


def verdict_by_equation_of_state(
    equation: EquationOfState, prediction: MeanFieldPrediction, tolerance: float, scaling_f_c: Estimate
) -> Verdict:
    """Return the verdict of the equation of state.

    `tolerance` is the error of f_c that a search is to reach if it chooses its own sizes, and otherwise 0.
    `scaling_f_c` is the result of finite-size scaling, which serves as a check, and may be NaN.
    """
    bias = bias_of_equation_of_state(equation.f_c_fits.best, prediction)
    shape = _find_shape(equation, prediction)
    if shape is _Shape.JUMPS:
        fits = equation.upper_spinodal_fits
        error_of_fit = max(equation.lower_spinodal.error, equation.upper_spinodal.error)
        f_low = replace(equation.lower_spinodal, value=max(equation.lower_spinodal.value, 0))
        estimates = Verdict(
            Method.EQUATION_OF_STATE,
            f_low=f_low.widened(bias.error),
            f_high=equation.upper_spinodal.widened(bias.error),
        )
    else:
        fits = equation.f_c_fits
        error_of_fit = equation.f_c.error
        estimates = Verdict(Method.EQUATION_OF_STATE, f_c=equation.f_c.widened(bias.error))

    misfit = cannot_tell("the equation of state fits no smooth curve: larger sizes would settle it")
    judgements = {
        Claim.LIMIT: _judge_order(equation, prediction, shape, estimates),
        Claim.SIZES: judge_sizes(
            prediction, equation.sizes[-1], bias.from_graphs, allowed_bias=tolerance or error_of_fit
        ),
        Claim.CONTINUOUS: _judge_continuity(equation, prediction, shape),
        Claim.CLASS: misfit if fits.has_failed else HOLDS,
    }
    if fits.has_failed and shape is not _Shape.JUMPS:
        del judgements[Claim.CONTINUOUS]  # a failed fit says nothing about that
    if shape is _Shape.FALLS and not equation.reaches_transition:
        judgements[Claim.SIZES] = cannot_tell(
            "every run is ordered, so f_c is extrapolated from afar: runs at a higher noise would settle it"
        )

    f_c = estimates.f_c
    distance = abs(f_c.value - scaling_f_c.value)
    methods_disagree = shape is _Shape.FALLS and f_c.differs_from(scaling_f_c)
    if methods_disagree:
        judgements[Claim.SIZES] = cannot_tell(
            f"finite-size scaling of small sizes gives {format_with_error(scaling_f_c.value, scaling_f_c.error)}, which"
            " disagrees, so the error is widened",
            flag=DISAGREE,
        )
    if methods_disagree or (fits.has_failed and math.isfinite(distance)):
        f_c = f_c.widened(max(distance, scaling_f_c.error))
    elif shape is not _Shape.FALLS and equation.upper_spinodal.value > f_c.value:
        # The order may last up to the maximum of the equation of state.
        f_c = f_c.widened(equation.upper_spinodal.value - f_c.value)

    return replace(
        estimates,
        judgements=withhold_jump_flag_if_unsure(judgements),
        f_c=f_c,
        first_slope=equation.first_slope,
        sizes=tuple(fits.best.sizes),
        fits=fits,
    )


def _find_shape(equation: EquationOfState, prediction: MeanFieldPrediction) -> _Shape:
    """Return whether the equation of state falls or rises. The shape that theory expects needs less evidence."""
    largest_size = equation.sizes[-1]
    expects_jump = prediction.expects_jump(largest_size)
    if equation.rises(CONFIRMED_SIGMAS if expects_jump else EVIDENCE_SIGMAS):
        has_both_ends = equation.upper_spinodal.value > equation.lower_spinodal.value
        return _Shape.JUMPS if has_both_ends else _Shape.RISES_WITHOUT_ENDS
    expects_continuous = prediction.expects_order(largest_size) and not expects_jump
    sigmas_to_fall = CONFIRMED_SIGMAS if expects_continuous else EVIDENCE_SIGMAS
    return _Shape.FALLS if equation.falls(sigmas_to_fall) else _Shape.UNCLEAR


def _judge_order(
    equation: EquationOfState, prediction: MeanFieldPrediction, shape: _Shape, estimates: Verdict
) -> Judgement:
    """Judge whether there is a transition. For that, some part of the curve must lie clearly above the noise 0."""
    noise_values = [estimates.f_low, estimates.f_high, estimates.f_c]
    if shape is not _Shape.FALLS:
        noise_values.append(equation.upper_spinodal)
    if any(noise.significant_sign > 0 for noise in noise_values):
        return judge_limit(prediction)
    note = "the equation of state is not seen to begin above noise 0: more runs would settle it"
    return cannot_tell(note, Remedy.MORE_RUNS)


def _judge_continuity(equation: EquationOfState, prediction: MeanFieldPrediction, shape: _Shape) -> Judgement:
    """Judge whether the transition is continuous. If theory disagrees, it takes one more size to overrule that."""
    slope = equation.first_slope
    slope_text = format_with_error(slope.value, slope.error) if math.isfinite(slope.error) else "unknown"
    about_slope = f"its first slope is {slope_text}"
    if shape is _Shape.RISES_WITHOUT_ENDS:
        return cannot_tell(
            f"the equation of state rises ({about_slope}), but its ends are not found: runs near them would settle it",
            Remedy.MORE_RUNS,
        )
    if shape is _Shape.UNCLEAR:
        return cannot_tell(
            f"the equation of state neither clearly falls nor rises ({about_slope}): more runs would settle it, except"
            " at a tricritical point",
            Remedy.MORE_RUNS,
        )

    expects_jump = prediction.expects_jump(equation.sizes[-1])
    is_too_early_to_overrule = prediction.applies_to_network and len(equation.sizes) <= FEWEST_SCALING_SIZES
    if shape is _Shape.FALLS:
        if expects_jump and prediction.network.complete:
            return cannot_tell(
                "the equation of state falls at first, but mean field, which is exact here, has a jump at a deeper"
                " order: larger sizes would hold that order"
            )
        if expects_jump and is_too_early_to_overrule:
            return cannot_tell("the equation of state falls, but mean field has a jump: another size would settle it")
        return HOLDS
    if not expects_jump and is_too_early_to_overrule:
        return cannot_tell("the equation of state rises, but mean field has no jump: another size would settle it")
    course = "falls at first and then rises" if slope.significant_sign < 0 else "rises"
    return refuted(DISCONTINUOUS, f"the equation of state {course}, so both phases last from f_low to f_high")
