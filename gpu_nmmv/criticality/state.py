"""The equation of state at infinite size, where the class is mean field: an average over the fits of `surface.py`.

Its curve of the noise against y² answers every question. It begins at the noise where disorder loses stability. If it
falls from there, the transition is continuous and that noise is f_c. If it rises, both phases last up to its summit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gpu_nmmv.criticality.averaging import SIGMAS, Average, Estimate, average, from_each_size
from gpu_nmmv.criticality.coexistence import ORDERED_M
from gpu_nmmv.criticality.scatter import SHAPES
from gpu_nmmv.criticality.series import HIGHEST_POWER, Series
from gpu_nmmv.criticality.surface import StateFit, Surface, fits_of

ORDERS = tuple(range(2, HIGHEST_POWER + 1))
"""Of the polynomial. Below 2 it has no term in 1/N, and the looks keep sums for no higher one."""

LEAST_FOR_WHOLE, LEAST_FOR_PART = 4, 3
"""The lowest orders that give a noise: from the whole curve, and from a part of it, which has fewer points and bends
less. A noise is wanted to many digits, so it keeps terms that the data do not yet call for. The first slope, of which
only the sign is wanted, takes any order that fits."""

FEWEST_SIZES = 3
"""A shift of 1/N and 1/N² takes three."""

NARROWING = 1 / 4
"""Without the smallest sizes, the depth of order in a fit falls as this power of N, so that all cut terms fade."""

PARTS = (1 / 2, 1 / 4)
"""If no polynomial follows the whole curve, it is cut at these shares of the deepest y². A shorter part would have too
few points."""

THINNING = 1 / 6
"""At a continuous transition y² falls with size as N^(-1/2), and at a tricritical point as N^(-1/3). In an ordered
phase it does not fall, so half of the weaker power parts the two."""

THINNING_AT_TRANSITION = 1 / 3
"""Runs count as lying at the transition if their y² falls at least as fast as at a tricritical point."""

STEADY_ORDER = 0.1
"""A run keeps its order if the variance of its y², over the square of their mean, is below this."""

BIAS_BY_LOST_ORDER, BIAS_IN_WIDTHS = 0.005, 0.1
"""With strong aging, runs that lose their order were seen to move a jump's upper end by the first share of itself, and
by the second of the jump's width. Where they are fitted, the smaller of the two is part of the error."""

Keep = Callable[[Series], np.ndarray]


def depth_for(smallest: int, first: int) -> float:
    """The share of the depth of order that is fitted, if sizes begin at `smallest` instead of `first`."""
    return float((first / smallest) ** NARROWING)


@dataclass(frozen=True, eq=False)
class EquationOfState:
    """`series` are those whose runs had settled. Fits leave out the sizes below `smallest`."""

    series: list[Series]
    smallest: int = 0

    @cached_property
    def sizes(self) -> list[int]:
        return sorted({each.size for each in self.series})

    @property
    def _fitted_sizes(self) -> list[int]:
        return [size for size in self.sizes if size >= self.smallest]

    def without_smallest(self) -> "EquationOfState | None":
        """From the size after that at which its best fit begins, and so at weaker order. None if too few are left."""
        later = replace(self, smallest=self.beginning.best.sizes[0] + 1)
        return later if later.is_fitted else None

    @cached_property
    def _deepest(self) -> float:
        return max(float(each.squares.max()) for each in self.series)

    @property
    def _two_sided(self) -> bool:
        return any(each.start for each in self.series)

    @cached_property
    def _reference(self) -> float:
        """A noise near the curve's beginning, about which the polynomials are written."""
        from_disorder = [each.noise.min() for each in self.series if each.start == "random"]
        return float(from_disorder[-1] if from_disorder else min(each.noise.max() for each in self.series))

    def _fits(self, smallest: int, keep: Keep) -> list[StateFit]:
        cut = [each.at(keep(each)) for each in self.series if each.size >= smallest]
        cut = [each for each in cut if len(each.noise) > SHAPES]
        return fits_of(cut, self._reference, ORDERS) if len({each.size for each in cut}) >= FEWEST_SIZES else []

    def _narrowed(self, smallest: int) -> list[StateFit]:
        if self._two_sided:  # near a jump, the noise does not say how deep the order is
            return self._fits(smallest, lambda each: each.noise > 0)
        z = self.series[0].axis.z
        top = z(min(each.noise.max() for each in self.series))
        lowest = z(min(each.noise.min() for each in self.series))
        floor = lowest + (top - lowest) * (1 - depth_for(smallest, self.sizes[0]))
        return self._fits(smallest, lambda each: z(each.noise) >= floor)

    def _between(self, low: float, high: float) -> list[StateFit]:
        """The fits to the runs whose y² lies in a range."""

        def inside(each: Series) -> np.ndarray:
            return np.asarray((low <= each.squares) & (each.squares <= high))

        return from_each_size(self._fitted_sizes, FEWEST_SIZES, partial(self._fits, keep=inside))

    @cached_property
    def _whole(self) -> list[StateFit]:
        return from_each_size(self._fitted_sizes, FEWEST_SIZES, self._narrowed)

    @cached_property
    def _weak_parts(self) -> list[list[StateFit]]:
        return [self._between(-np.inf, share * self._deepest) for share in PARTS]

    def _deep_parts(self) -> list[StateFit]:
        return [fit for share in PARTS for fit in self._between(share * self._deepest, np.inf)]

    def _whole_or(self, parts: Callable[[], list[StateFit]]) -> Average[StateFit]:
        whole = _from_order(LEAST_FOR_WHOLE, self._whole)
        found = average(whole)
        if found and found.failed:
            found = average([*whole, *_from_order(LEAST_FOR_PART, parts())])
        assert found
        return found

    @property
    def is_fitted(self) -> bool:
        return bool(_from_order(LEAST_FOR_WHOLE, self._whole))

    @cached_property
    def beginning(self) -> Average[StateFit]:
        """The fits that tell of the noise at weak order."""
        return self._whole_or(lambda: [fit for part in self._weak_parts for fit in part])

    @cached_property
    def sloping(self) -> Average[StateFit]:
        """The fits that tell of the first slope: of ever weaker order, while the terms that are cut off hide it."""
        found = average(self._whole) or self.beginning
        for part in range(len(PARTS)):
            if not (found.failed or hidden_by_cut_terms(_read(found, Surface.first_slope))):
                break
            weaker = average(self._weak_parts[part])
            if weaker and not weaker.failed:
                found = weaker
        return found

    @cached_property
    def overall(self) -> Average[StateFit]:
        """The fits that reach the deepest order."""
        return self._whole_or(self._deep_parts)

    @cached_property
    def _parting(self) -> float:
        """The y² that parts the runs of a jump's two phases: half way to the summit. NaN if there are no such runs."""
        fit = self.overall.best
        return float(fit.path[0][fit.summit_on(fit.surface)]) / 2 if self._two_sided else math.nan

    @property
    def phase_overlap(self) -> float:
        """How far the smallest graphs are from telling a jump's phases apart, from 0 to 1.

        It is the weakest y² that they reach, as a share of the y² at the summit, and so falls as 1/N.
        """
        smallest = self.upper.best.sizes[0]
        weakest = min(float(each.squares.min()) for each in self.series if each.size == smallest)
        return min(weakest / (2 * self._parting), 1) if self._parting > 0 else 1

    def _for_end(self, low: float, high: float) -> Average[StateFit] | None:
        """The fits to one phase's runs, if there are enough of them and they describe those."""
        of_phase = average(_from_order(LEAST_FOR_PART, self._between(low, high))) if self._parting > 0 else None
        return of_phase if of_phase and not of_phase.failed else None

    @cached_property
    def lower(self) -> Average[StateFit]:
        """The fits that tell of a jump's lower end.

        No run stays between the phases, so a fit across that gap would only bring in the other phase's misfit.
        """
        of_phase = self._for_end(-np.inf, self._parting)
        return of_phase if of_phase and math.isfinite(_read(of_phase, Surface.critical).value) else self.beginning

    @cached_property
    def _upper_of_all_runs(self) -> Average[StateFit]:
        of_phase = self._for_end(self._parting, np.inf)
        return of_phase if of_phase and math.isfinite(_summit(of_phase).value) else self.overall

    @cached_property
    def _upper_end(self) -> tuple[Average[StateFit], Estimate]:
        """Return a jump's upper end, and the fits that give it.

        While a run loses its order, its ages lag behind in a way that no polynomial follows, and that moves the end
        up. So it is fitted to the runs that keep their order. Small graphs do so only far below the end; all runs are
        then fitted if that is the more precise, even with an error that allows for the bias.
        """
        fits, end = self._upper_of_all_runs, _summit(self._upper_of_all_runs)
        if not (self._two_sided and self.series[0].ages):
            return fits, end
        width = np.nan_to_num(end.value - self.lower_end.value, nan=np.inf)
        end = end.widened(min(BIAS_BY_LOST_ORDER * end.value, BIAS_IN_WIDTHS * width))

        def keeps_order(series: Series) -> np.ndarray:
            return np.asarray((series.spread_of_order < STEADY_ORDER) & (series.start == "ordered"))

        steady = from_each_size(self._fitted_sizes, FEWEST_SIZES, partial(self._fits, keep=keeps_order))
        of_steady = average(_from_order(LEAST_FOR_WHOLE, steady))
        if of_steady and not of_steady.failed and _summit(of_steady).error < end.error:
            return of_steady, _summit(of_steady)
        return fits, end

    @property
    def upper(self) -> Average[StateFit]:
        """The fits that tell of a jump's upper end. Like those of the lower end, they take one phase if they can."""
        return self._upper_end[0]

    @cached_property
    def critical(self) -> Estimate:
        return _read(self.beginning, Surface.critical)

    @cached_property
    def first_slope(self) -> Estimate:
        return _read(self.sloping, Surface.first_slope)

    @cached_property
    def lower_end(self) -> Estimate:
        return _read(self.lower, Surface.critical)

    @property
    def summit(self) -> Estimate:
        return self._upper_end[1]

    def rises(self, sigmas: float) -> bool:
        """Whether the curve lies above its beginning anywhere, by so many errors."""
        if self.first_slope.value > sigmas * self.first_slope.error and not self.sloping.failed:
            return True
        apart = self.summit.value - self.lower_end.value > sigmas * math.hypot(self.summit.error, self.lower_end.error)
        if self.upper.failed or self.lower.failed:  # the runs then speak for themselves
            return self._order_outlasts_disorder
        return apart

    @property
    def _order_outlasts_disorder(self) -> bool:
        """Whether runs above the curve's beginning hold an order that does not fade with size."""
        above, deepest = self.critical.value + SIGMAS * self.critical.error, dict[int, float]()
        for each in self.series:
            if (held := each.squares[each.noise > above]).size:
                deepest[each.size] = max(deepest.get(each.size, 0), float(held.max()))
        if len(deepest) < 2:
            return False
        smallest, *_, largest = sorted(deepest.items())
        return largest[1] > ORDERED_M**2 and not _thins(smallest, largest)

    @property
    def reaches_beginning(self) -> bool:
        """Whether runs lie at the transition: at its noise, or where their order fades with size.

        Otherwise the curve's beginning is extrapolated from afar, and the order may have a tail that no run has seen.
        """
        series = self.beginning.best.series
        if max(each.noise.max() for each in series) >= self.critical.value:
            return True
        sizes, curves = [self.beginning.best.sizes[place] for place in (0, -1)], []
        for size in sizes:
            points = np.hstack([[each.noise, each.squares] for each in series if each.size == size])
            curves.append(points[:, points[0].argsort()])
        shared = min(noise[-1] for noise, _ in curves)
        smallest, largest = (float(np.interp(shared, noise, squares)) for noise, squares in curves)
        return _thins((sizes[0], smallest), (sizes[1], largest), THINNING_AT_TRANSITION)

    def falls(self, sigmas: float) -> bool:
        """Whether it falls from its beginning, by so many errors, and is not seen to climb above that later."""
        falling = self.first_slope.value < -sigmas * self.first_slope.error and not self.sloping.failed
        return falling and not self.rises(SIGMAS)


def _thins(smaller: tuple[int, float], larger: tuple[int, float], power: float = THINNING) -> bool:
    """Whether an order fades with size. Each is given as a size and its y²."""
    return bool(larger[1] < smaller[1] * (smaller[0] / larger[0]) ** power)


def hidden_by_cut_terms(slope: Estimate) -> bool:
    """Whether its sign is open for a reason that more of the same runs would not mend."""
    return not slope.sign and slope.systematic > slope.statistical


def _from_order(least: int, fits: list[StateFit]) -> list[StateFit]:
    return [each for each in fits if each.order >= least]


def _read(fits: Average[StateFit], read: Callable[[Surface], tuple[float, np.ndarray]]) -> Estimate:
    return fits.of(lambda fit: fit.estimate(read))


def _summit(fits: Average[StateFit]) -> Estimate:
    return fits.of(lambda fit: fit.estimate(fit.summit))


def fit_state(all_series: list[Series]) -> EquationOfState | None:
    """None until enough sizes have runs that settled."""
    sound = [each.at(each.pulled) for each in all_series if each.sound and each.pulled.any()]
    # A run from disorder that has ordered lies far below the band, where no polynomial would follow it.
    deepest = max((each.squares.max() for each in sound if each.start == "ordered"), default=np.inf)
    kept = [each.at(each.squares <= deepest) if each.start == "random" else each for each in sound]
    state = EquationOfState([each for each in kept if len(each.noise)])
    return state if state.is_fitted else None
