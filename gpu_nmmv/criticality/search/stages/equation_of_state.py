"""The stage of a search that measures the equation of state at one β.

The equation of state gives the noise f that keeps each magnetization m stationary, as a function of m² at infinite
size. Its value at m = 0 is the noise below which disorder is unstable. If f falls from there, the transition is
continuous, and that value is f_c. If f rises, the transition is a jump: both phases last from that value up to the
maximum of f, the upper spinodal. The package `criticality.equation_of_state` fits the equation to flip-balance
measurements, and this module plans the runs that make them.

An earlier stage has located the transition roughly. At a continuous transition, the runs reach from just above f_c well
into the ordered phase. Near a jump, runs from an ordered and from a random start each cover their own phase. Distances
in the noise are given in the coordinate z of `brackets.py`.

The stage decides by the `Verdict` that also fills the final table. It gives the result, and answers the claims on which
the result rests, such as that the transition is continuous. A claim is open while the data do not decide it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gpu_nmmv.criticality.equation_of_state.equations import BalanceSeries, slowest_tau
from gpu_nmmv.criticality.equation_of_state.infinite_system import (
    FEWEST_STATE_SIZES,
    EquationOfState,
    fit_equation_of_state,
    fitted_depth_share,
    is_hidden_by_omitted_terms,
)
from gpu_nmmv.criticality.equation_of_state.polynomial import StatePolynomial, ValueAndGradient, solve_least_squares
from gpu_nmmv.criticality.equation_of_state.polynomial_fit import PolynomialFit
from gpu_nmmv.criticality.estimate import EVIDENCE_SIGMAS, Estimate
from gpu_nmmv.criticality.search.planning.allocation import SAFETY_FACTOR
from gpu_nmmv.criticality.search.planning.brackets import Bracket, clipped_bracket, is_out_of_range
from gpu_nmmv.criticality.search.planning.serialization import stored_as
from gpu_nmmv.criticality.search.planning.size_runs import (
    MAX_LENGTHENING,
    TRIAL_REPLICAS,
    RunPlan,
    SizeRuns,
    rounded_length,
)
from gpu_nmmv.criticality.search.planning.sizes import (
    MAX_NODES,
    are_degrees_out_of_reach,
    first_size,
    first_typical_size,
    next_size,
)
from gpu_nmmv.criticality.search.stages import findings
from gpu_nmmv.criticality.search.stages.findings import Finding, StageReport
from gpu_nmmv.criticality.search.stages.finite_size_scaling import ScalingSearch
from gpu_nmmv.criticality.search.stages.interface import MAX_INCONCLUSIVE_ROUNDS, MAX_ROUNDS, MAX_SWEEPS, Evidence
from gpu_nmmv.criticality.verdicts.by_equation_of_state import (
    DISAGREE,
    verdict_by_equation_of_state,
    without_biased_sizes,
)
from gpu_nmmv.criticality.verdicts.verdict import Claim, ClaimAnswer, Remedy, Verdict
from gpu_nmmv.model.noise_axis import NoiseAxis
from gpu_nmmv.networks.network import Network
from gpu_nmmv.stats.quality import TAUS_PER_RUN

MAJORITY_DEPTH = 0.5
"""Under the majority rule, the runs reach this far below f_c in z. There, m² is about 0.15."""

DEPTH_FACTOR = 0.0586
"""Under any rule, m² reaches 0.15 at the depth DEPTH_FACTOR × (a size's transition width) / (that size's m² at f_c).

The number follows from the mean-field distribution of m at f_c, exp(-m⁴).
"""

WIDTHS_ABOVE = 0.5
"""The runs reach this many transition widths above f_c. There they pin down m = 0; further out they add little."""

DEPTH_INTO_ORDER = 0.3
"""Near a jump, runs from order reach this far in z below the end of order. That is 0.3 in m² past the spinodal."""

BEYOND_ORDER = 0.02
"""They also reach this far in z above the end of order, since that end is only roughly known."""

DEPTH_INTO_DISORDER = 0.4
"""Runs from a random start reach this far in z above the end of disorder.

That is three transition widths at 1,000 nodes, so that most of these runs stay disordered.
"""

NUCLEATING_SHARE = 1 / 3
"""In this lowest share of the coexistence range, small graphs do not stay disordered. It gets no random starts."""

REDUCED_RANGE = 1 / 4
"""The share of the usual noise range that is kept once the equation's curvature hides its slope at m = 0.

Near a tricritical point the noise varies as m⁴. The runs then keep to half the largest m², where that slope is fitted.
"""

MAX_WORK_GROWTH = 3
"""A round adds at most this many times the work so far, because only whole rounds count when a budget ends."""

MAX_DISAGREEMENTS = 2
"""The most sizes that are added to a pilot run that disagrees with this stage. Its smallest sizes may be to blame."""


@dataclass(kw_only=True)
class EquationOfStateSearch(RunPlan):
    """The state of this stage at one β. Its methods return a report if the stage is over, and else None."""

    # The best f_c so far or, at a jump, the noise at which disorder ends.
    critical_noise: float = field(metadata=stored_as("noise"))
    # The width of the transition in z, times √N.
    scaled_width: float = field(default=0, metadata=stored_as("width"))
    # How far the runs usually reach below f_c, in z.
    depth: float = MAJORITY_DEPTH
    # The share of their usual noise range that the runs span.
    range_share: float = field(default=1, metadata=stored_as("reach"))
    # The noise at which order ends. While it is None, no jump is suspected, and there are no runs from both starts.
    order_end: float | None = field(default=None, metadata=stored_as("upper"))
    # True if the latest fit shows a jump.
    shows_jump: bool = field(default=False, metadata=stored_as("jumps"))
    # The f_c and the error from finite-size scaling, with which the result must agree.
    pilot_result: tuple[float, float] | None = field(default=None, metadata=stored_as("check"))
    # How often the result has disagreed with that f_c.
    disagreements: int = field(default=0, metadata=stored_as("checks"))

    @classmethod
    def after_pilot(cls, evidence: Evidence, pilot: ScalingSearch) -> Self:
        """Plan the first runs at a continuous transition. Their sizes are one step above the pilot run's last three."""
        assert pilot.pilot_result
        system = evidence.system
        transition = evidence.cases.at(pilot.beta).transition
        pilot_points = transition.fitted_pseudocritical_points
        if evidence.target.exponent_tolerance:
            # For the exponents, the pilot run has gone on to far larger sizes than are needed here.
            pilot_points = pilot_points[: pilot.pilot_sizes]
        largest = pilot_points[-1]
        _, _, transition_width = largest.in_z
        depth = MAJORITY_DEPTH
        if not system.is_known_to_be_continuous:
            resampled_m2, _ = largest.interpolate(largest.curve["m2"], largest.resampled_noise)
            m2_at_transition = float(resampled_m2[0])  # the estimate comes before its resamples
            depth = min(DEPTH_FACTOR * transition_width / m2_at_transition, 2 * MAJORITY_DEPTH)
        f_c, _ = pilot.pilot_result
        search = cls(
            pilot.beta,
            [],
            critical_noise=f_c,
            scaled_width=math.sqrt(largest.size) * transition_width,
            depth=depth,
            pilot_result=pilot.pilot_result,
        )

        tau = slowest_tau(transition.points.table["tau"][largest.curve.rows].to_numpy())
        min_size = next_size(system.network, pilot_points[-FEWEST_STATE_SIZES].size)
        for size in _first_sizes(evidence, pilot.beta, min_size):
            search.size_runs.append(search._new_runs(system.rule.axis, size, _sweeps_at(size, tau, largest.size)))
        for runs in search.size_runs[:-1]:  # the cheap sizes show how much graphs scatter
            runs.replicas_wanted = 2 * TRIAL_REPLICAS
        return search

    @classmethod
    def near_jump(cls, evidence: Evidence, beta: float, rough_ends: tuple[float, float], sweeps: int) -> Self:
        """Plan the first runs from both starts, on the sizes that would follow a pilot run."""
        network = evidence.system.network
        disorder_end, order_end = rough_ends
        search = cls(beta, [], critical_noise=disorder_end, order_end=order_end)
        for size in _first_sizes(evidence, beta, next_size(network, first_size(network))):
            search.size_runs.append(search._new_runs(evidence.system.rule.axis, size, sweeps))
        return search

    @property
    def uses_both_starts(self) -> bool:
        return self.order_end is not None

    def update(self, evidence: Evidence) -> StageReport | None:
        """Judge the runs at each size and, once all have settled, the fit. Plan the next round."""
        all_series = evidence.record.series_cache.series_at(self.beta)
        self.rounds += 1
        taus = [self._adjust_length(runs, all_series) for runs in self.size_runs]
        report = None
        if all(runs.is_usable for runs in self.size_runs):
            report = self._advance(evidence, fit_equation_of_state(all_series), taus[-1])
        if not report and (self.rounds >= MAX_ROUNDS or self.longest_sweeps > MAX_SWEEPS):
            return findings.unsettled(self.rounds)
        return report

    def review(self, evidence: Evidence) -> StageReport | None:
        """Drop the planned runs, and judge the existing data anew. If too few sizes have data, the plan stays."""
        sizes_run = {series.size for series in evidence.record.series_cache.series_at(self.beta)}
        if len(sizes_run) < FEWEST_STATE_SIZES:
            return None
        self.size_runs = [runs for runs in self.size_runs if runs.size in sizes_run]
        self._restart_counts()
        return self.update(evidence)

    # Placing and lengthening the runs at one size

    def _new_runs(self, axis: NoiseAxis, size: int, sweeps: float, depth_share: float = 1) -> SizeRuns:
        """Return trial runs at a new size."""
        runs = SizeRuns(size, bracket=(0, 0), sweeps=rounded_length(sweeps))
        self._set_brackets(axis, runs, depth_share)
        return runs

    def _set_brackets(self, axis: NoiseAxis, runs: SizeRuns, depth_share: float) -> None:
        """Place the runs by the latest estimate of the transition. `depth_share` is the part of the depth in use."""
        if self.order_end is None:
            below = self.range_share * self.depth * depth_share
            above = WIDTHS_ABOVE * self.scaled_width / math.sqrt(runs.size)
            runs.bracket = _bracket_near(axis, self.critical_noise, -below, above)
            return
        runs.bracket = _bracket_near(axis, self.order_end, -self.range_share * DEPTH_INTO_ORDER, BEYOND_ORDER)
        coexistence_width = float(axis.z(self.order_end) - axis.z(self.critical_noise))
        above = max(self.range_share * DEPTH_INTO_DISORDER, coexistence_width)
        runs.random_start_bracket = _bracket_near(
            axis, self.critical_noise, NUCLEATING_SHARE * coexistence_width, above
        )

    def _adjust_length(self, runs: SizeRuns, all_series: list[BalanceSeries]) -> float:
        """Give one size the run length that its latest results call for, and return their autocorrelation time.

        A series is the result of one block at this β: its runs at several values of the noise, on the same graphs.
        """
        latest_by_start = {series.start: series for series in all_series if series.size == runs.size}
        if len(latest_by_start) > 1:
            latest_by_start.pop("", None)  # runs from both starts have superseded those from the system's own start
        if not latest_by_start:
            return math.nan
        latest = latest_by_start.values()
        tau = max(series.tau for series in latest)
        sweeps = max(series.clock.sweeps for series in latest)
        sweeps_for_tau = min(rounded_length(TAUS_PER_RUN * tau), MAX_LENGTHENING * sweeps)

        runs.is_usable = all(series.has_settled for series in latest)
        runs.replicas_wanted = 0 if runs.is_usable else TRIAL_REPLICAS
        if self.uses_both_starts:  # if most runs changed their phase, tau is only the time that this took
            runs.sweeps = sweeps if runs.is_usable else 2 * sweeps
        else:
            runs.sweeps = sweeps_for_tau if runs.is_usable else max(sweeps_for_tau, 2 * sweeps)
        return tau

    # Choosing the next step, once all sizes are usable

    def _advance(self, evidence: Evidence, equation: EquationOfState | None, largest_tau: float) -> StageReport | None:
        """End the stage, or plan more replicas or a larger size. `equation` is None if the data allow no fit yet."""
        network = evidence.system.network
        axis = evidence.system.rule.axis
        tolerance = evidence.target.tolerance
        prediction = evidence.record.prediction_at(self.beta)
        verdict = None
        depth_share = 1.0
        if equation:
            equation = without_biased_sizes(equation, prediction)
            pilot_estimate = Estimate(*self.pilot_result, systematic=0) if self.pilot_result else Estimate()
            verdict = verdict_by_equation_of_state(equation, prediction, tolerance, pilot_estimate)
            self._update_estimates(axis, equation, verdict)
            smallest_fitted_size = equation.f_c_fits.best.sizes[0]
            depth_share = fitted_depth_share(smallest_fitted_size, self.size_runs[0].size)

        largest = self.size_runs[-1]
        size = next_size(network, largest.size)
        sweeps = largest.sweeps if self.uses_both_starts else _sweeps_at(size, largest_tau, largest.size)
        larger = self._new_runs(axis, size, sweeps, depth_share)
        if is_out_of_range(larger.bracket):
            return findings.noise_range_used_up(axis)
        if report := self._report_if_over(verdict, tolerance):
            return report
        if are_degrees_out_of_reach(prediction, tolerance):
            return findings.degrees_out_of_reach()

        if equation and verdict:
            candidates = [*(runs for runs in self.size_runs if runs.size in verdict.sizes), larger]
            more_replicas = self._further_replicas(network, equation, verdict, candidates, tolerance)
            for runs, replicas in zip(candidates, more_replicas):
                runs.replicas_wanted = replicas
                self._set_brackets(axis, runs, depth_share)
        if larger.replicas_wanted and size > MAX_NODES:
            return findings.too_few_nodes(largest.size)
        if larger.replicas_wanted:
            self.size_runs.append(larger)
        return None

    def _update_estimates(self, axis: NoiseAxis, equation: EquationOfState, verdict: Verdict) -> None:
        """Take the transition's place from the fit, wherever the fit knows it to within half the runs' range."""
        fit_holds = not _has_failed_fit(verdict)
        z_range = self.range_share * (DEPTH_INTO_ORDER if self.uses_both_starts else self.depth)

        def improved(present: float, fitted: Estimate) -> float:
            is_precise = fit_holds and fitted.error < z_range / 2 / axis.dz_df(present)
            return float(axis.clipped(fitted.value)) if is_precise else present

        self.shows_jump = verdict.has_jump_ends
        is_continuity_open = verdict.answer(Claim.CONTINUOUS) is ClaimAnswer.OPEN
        if fit_holds and is_continuity_open and is_hidden_by_omitted_terms(verdict.first_slope):
            self.range_share = REDUCED_RANGE
        if _is_usable(verdict):
            self.error = verdict.error
        disorder_end = equation.lower_spinodal if self.shows_jump else equation.f_c
        self.critical_noise = improved(self.critical_noise, disorder_end)
        if self.shows_jump or equation.rises(EVIDENCE_SIGMAS) or self.uses_both_starts:
            order_end = improved(self.order_end or self.critical_noise, equation.upper_spinodal)
            self.order_end = max(order_end, self.critical_noise)

    def _report_if_over(self, verdict: Verdict | None, tolerance: float) -> StageReport | None:
        """Return a report if the stage has its answer or cannot get one, and None if more runs are called for."""
        is_usable = verdict is not None and _is_usable(verdict)
        if verdict and is_usable:
            if verdict.judgements[Claim.SIZES].flag == DISAGREE:
                self.disagreements += 1
                if self.disagreements <= MAX_DISAGREEMENTS:
                    return StageReport(Finding.DISAGREES)
                return findings.undecided()
            if verdict.error > tolerance:
                self.inconclusive_rounds = 0
                return None
        if verdict and not verdict.open_judgements:
            return findings.REACHED

        self.inconclusive_rounds += 1
        # Near a jump, a fit that fails gets only one more round, since the stage TWO_STARTS can take over.
        allowed_rounds = 1 if self.uses_both_starts and not is_usable else MAX_INCONCLUSIVE_ROUNDS
        open_judgements = verdict.open_judgements if verdict else []
        can_be_answered = all(judgement.remedy is not Remedy.NOTHING for judgement in open_judgements)
        if self.inconclusive_rounds <= allowed_rounds and can_be_answered:
            return None
        # An equation that fits, and is flat within its errors, leaves no jump that TWO_STARTS could see.
        return findings.undecided(Finding.UNDECIDED if is_usable else Finding.MAY_JUMP)

    def _further_replicas(
        self,
        network: Network,
        equation: EquationOfState,
        verdict: Verdict,
        candidates: list[SizeRuns],
        tolerance: float,
    ) -> list[int]:
        """Return how many more replicas each of the `candidates` should get. The last is a new, larger size."""
        only_larger_size = [0] * (len(candidates) - 1) + [TRIAL_REPLICAS]
        needs_larger_size = any(judgement.remedy is Remedy.LARGER_SIZE for judgement in verdict.open_judgements)
        if needs_larger_size or not math.isfinite(verdict.error):
            return only_larger_size
        if self.uses_both_starts:
            return _replicas_near_jump(equation, verdict, candidates, tolerance)

        fit = equation.f_c_fits.best
        if verdict.answer(Claim.CONTINUOUS) is ClaimAnswer.OPEN and verdict.error <= tolerance:
            # A plan that only just resolved the slope's sign would fail half the time, so it allows one error more.
            slope_error = abs(verdict.first_slope.value) / (EVIDENCE_SIGMAS + 1)
            return _cheapest_replicas(
                network, fit, StatePolynomial.first_slope, verdict.first_slope, candidates, slope_error
            )

        # The finite-size bias takes its part of the tolerance first. Only a larger size reduces it, either by itself
        # or because the smallest size can then be left out.
        bias = math.sqrt(max(verdict.error**2 - equation.f_c.error**2, 0))
        if bias > SAFETY_FACTOR * tolerance:
            return only_larger_size
        target_error = min(math.sqrt(tolerance**2 - bias**2), equation.f_c.error)
        return _cheapest_replicas(network, fit, StatePolynomial.f_c, equation.f_c, candidates, target_error)


def _has_failed_fit(verdict: Verdict) -> bool:
    return bool(verdict.fits and verdict.fits.has_failed)


def _is_usable(verdict: Verdict) -> bool:
    """Return whether a verdict has an estimate, from a fit that describes the data."""
    return math.isfinite(verdict.error) and not _has_failed_fit(verdict)


def _bracket_near(axis: NoiseAxis, noise: float, low_offset: float, high_offset: float) -> Bracket:
    """Return the bracket whose ends lie at these offsets in z from a noise."""
    return clipped_bracket(axis.z(noise) + np.array([low_offset, high_offset]))


def _sweeps_at(size: int, known_tau: float, known_size: int) -> float:
    """Return the run length for a size. At a mean-field transition, the autocorrelation time tau grows as √N."""
    return TAUS_PER_RUN * known_tau * math.sqrt(size / known_size)


def _first_sizes(evidence: Evidence, beta: float, min_size: int) -> list[int]:
    """Return the fewest sizes that a fit needs, starting where the graphs are typical of their family."""
    sizes = [first_typical_size(evidence.record.prediction_at(beta), min_size, evidence.target.tolerance)]
    while len(sizes) < FEWEST_STATE_SIZES:
        sizes.append(next_size(evidence.system.network, sizes[-1]))
    return sizes


def _replica_count(series: BalanceSeries) -> int:
    return series.graph_count * series.repeat_count


def _replicas_near_jump(
    equation: EquationOfState, verdict: Verdict, candidates: list[SizeRuns], tolerance: float
) -> list[int]:
    """Double the data of each fitted size, and add the larger size if the error that matters is mostly systematic."""
    if verdict.error > tolerance:
        estimates = [verdict.f_low, verdict.f_high] if verdict.has_jump_ends else [verdict.f_c]
        limiting = max(estimates, key=lambda estimate: estimate.error)
    else:
        limiting = verdict.first_slope
    more_replicas = []
    for runs in candidates[:-1]:
        series_of_size = [series for series in equation.series if series.size == runs.size and series.start]
        replicas_per_start = sum(map(_replica_count, series_of_size)) // 2
        more_replicas.append(max(replicas_per_start, TRIAL_REPLICAS))
    return [*more_replicas, TRIAL_REPLICAS if limiting.systematic > 2 * limiting.statistical else 0]


def _cheapest_replicas(
    network: Network,
    fit: PolynomialFit,
    quantity: Callable[[StatePolynomial], ValueAndGradient],
    present: Estimate,
    candidates: list[SizeRuns],
    target_error: float,
) -> list[int]:
    """Return the further replicas for each size that bring a fitted quantity from its `present` error to the target.

    The fit is a linear least-squares problem, and R replicas multiply a size's equations by √R. So the variance of the
    quantity can be computed for any plan. Each step enlarges the size that reduces this variance most for its cost.
    """
    polynomial = fit.polynomial
    replicas_done, equations_per_replica = _equations_per_replica(fit, candidates)
    costs = np.array([runs.cost_per_replica(network) for runs in candidates])
    _, gradient = quantity(polynomial)

    def variance_with(replicas: np.ndarray) -> float:
        equations = np.vstack([rows * math.sqrt(count) for rows, count in zip(equations_per_replica, replicas)])
        refitted = solve_least_squares(equations, polynomial.terms, polynomial.reference_noise)
        return float(refitted.error_of(gradient) ** 2)

    replicas = replicas_done.copy()
    if present.systematic > present.statistical:  # more replicas at the same sizes would not mend that
        replicas[replicas_done == 0] = TRIAL_REPLICAS
    target_variance = variance_with(replicas_done) * (SAFETY_FACTOR * target_error / present.error) ** 2
    max_added_cost = MAX_WORK_GROWTH / 2 * replicas_done @ costs  # half, since the last step may overshoot it
    variance = variance_with(replicas)
    while variance > target_variance and (replicas - replicas_done) @ costs < max_added_cost:
        # Each row adds about half to the replicas of one size, in whole trial rounds.
        steps = np.diag(np.maximum(replicas // (2 * TRIAL_REPLICAS), 1) * TRIAL_REPLICAS)
        gains = [(variance - max(variance_with(replicas + step), target_variance)) / (step @ costs) for step in steps]
        replicas = replicas + steps[np.argmax(gains)]
        variance = variance_with(replicas)
    if (replicas == replicas_done).all():  # the fit gives no such quantity to plan by
        replicas[-1] = TRIAL_REPLICAS
    return [int(added) for added in replicas - replicas_done]


def _equations_per_replica(fit: PolynomialFit, candidates: list[SizeRuns]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the replicas so far at each size, and that size's least-squares equations scaled to a single replica.

    The equations of the new, last size are forecast from the size before it. An equation is a row with a column for
    each term of the fit, and a last column for its left side.
    """
    replicas_done = np.zeros(len(candidates))
    equations = []
    for index, runs in enumerate(candidates[:-1]):
        rows_of_size = [rows for series, rows in zip(fit.series, fit.whitened_rows) if series.size == runs.size]
        replicas_done[index] = sum(_replica_count(series) for series in fit.series if series.size == runs.size)
        equations.append(np.vstack(rows_of_size) / math.sqrt(replicas_done[index]))

    size_ratio = candidates[-1].size / candidates[-2].size
    _, _, powers_of_inverse_size = fit.polynomial.terms.T
    column_factors = np.append(size_ratio ** -powers_of_inverse_size.astype(float), 1)
    equations.append(equations[-1] * math.sqrt(size_ratio) * column_factors)  # errors fall at least as 1/√N
    return replicas_done, equations
