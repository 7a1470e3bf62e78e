"""What mean-field theory says of a system, as a witness. It can raise a doubt or widen an error, but moves no value."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from gpu_nmmv.criticality import hubs
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.networks import drift
from gpu_nmmv.networks.cores import POWERS, Core
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.networks.society import ONE_SIDED
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.theory.general import Critical, several_transitions
from gpu_nmmv.theory.model import Model
from gpu_nmmv.theory.optional import unless_it_fails
from gpu_nmmv.theory.predict import model_of
from gpu_nmmv.theory.rates import relax

ORDERS = np.r_[np.geomspace(0.004, 0.2, 12), np.linspace(0.25, 0.95, 15)]
"""The y at which theory's curve is solved. A hub of degree k bends it at about 1/k, hence the close steps at first."""

LARGE_DEGREES = (2**10, 2**12)
"""At which a rule's tables show how it treats hubs. The first also stands for the complete graph."""

LEAST_SHARPENING = 0.1
"""A lower power of the degree is taken for 0: rules have 0, 1/2 or 1, and at LARGE_DEGREES miss that by under 0.01."""

POWER_ERROR = 0.01
"""Of that power. A tail that lies within it of the border counts as on it, where the sum grows as a logarithm."""

FAR_HUBS = (64, 256)
"""Two cut-offs of a growing tail, in lowest degrees. From there on, its sums follow their leading power."""

SLOWEST_DECAY = 0.8
"""If each step in size changes theory's f_c by more than this share of the last one's change, no end is in sight."""

BELOW_THE_END, PACES_TO_AGE, MOST_SWEEPS_TO_AGE = 0.02, 20, 1000
"""A young, ordered start is followed at this share below the upper end of a jump, for so many times between an agent's
flips, but for no more than so many sweeps."""

Notes = dict[str, Any]


class Witness:
    """At one β. An answer is NaN where theory has none.

    Answers are kept in `notes`, which a search stores. A user's rule can then be judged without its script.
    """

    def __init__(self, system: System, beta: float, notes: Notes | None = None) -> None:
        self.system, self.beta, self.notes = system, beta, {} if notes is None else notes
        self.network, self.axis = system.network, system.rule.axis

    def _model(self, degrees: Degrees, size: int | None = None) -> Model:
        """With a `size`, the agents' shares are rounded to whole nodes."""
        system = self.system
        size = self.network.sizes[0] if system.society.named and self.network.sizes else size
        return model_of(degrees, system.rule, system.activation, self.beta, system.society, size)

    def _ask(
        self, question: str, degrees: Degrees, answer: Callable[[Model], Any], size: int | None = None
    ) -> np.ndarray | None:
        """None if there is no stationary state, or if the rule's function is missing or fails."""
        if question not in self.notes:
            found = unless_it_fails(lambda: np.ravel(answer(self._model(degrees, size))).tolist(), None)
            if found is not None:
                self.notes[question] = [None if math.isnan(each) else each for each in found]
        return np.array(self.notes[question], float) if question in self.notes else None

    @cached_property
    def _sampled(self) -> list[int]:
        return drift.sampled_sizes(self.network)

    @cached_property
    def degrees_move(self) -> bool:
        """Whether graphs of different sizes have different degrees, beyond chance."""
        network, sizes = self.network, self._sampled
        if sizes:
            return drift.hubs_grow(network) or any(drift.differ(network, size, sizes[-1]) for size in sizes[:-1])
        return math.isfinite(network.tail) or network.period > 0

    def _degrees(self, size: int) -> tuple[str, Degrees]:
        """Those of the graphs of a size, and what the notes call them."""
        if self.network.complete:
            return "the family", Degrees.of([LARGE_DEGREES[0]])
        if self.degrees_move:
            return f"{size} nodes", self.network.degrees_held(size)
        if self._sampled:
            return f"{self._sampled[-1]} nodes", self.network.degrees(self._sampled[-1])
        return "the family", self.network.degrees(size)

    def critical(self, size: int) -> float:
        """Where disorder loses stability, with the degrees of a size."""
        name, degrees = self._degrees(size)
        return self._critical(name, degrees)

    def _critical(self, name: str, degrees: Degrees) -> float:
        if self._hubs_understated:
            return self._noise(self._unit_strength * hubs.strength(degrees, self.sharpening))
        found = self._ask(f"f_c of {name}", degrees, _unstable_below)
        return math.nan if found is None else float(found[0])

    def ends(self, size: int) -> Critical | None:
        """Of disorder and of order, with the degrees of a size; None if theory has no answer."""
        name, degrees = self._degrees(size)
        found = self._ask(f"ends of {name}", degrees, lambda model: model.ends(ORDERS))
        if found is None:
            return None
        disorder_ends, order_ends = found.tolist()
        large = self._at_large_degrees if self.network.complete else []
        if large and large[0] > 0 and not large[1] > large[0] / 2:
            disorder_ends = math.nan  # under a threshold, only fluctuations upset disorder, and they die out with size
        return Critical(disorder_ends, order_ends)

    def several_transitions(self, size: int) -> tuple[str, list[float]]:
        """Return theory's reason to expect more than one transition, and the values of the noise that it names.

        Mean field overrates order, except on the complete graph. So elsewhere it is reason enough that a user's rule
        pulls less strongly towards order at some noise than at a lower and a higher one.
        """
        if self.system.established:
            return "", []
        name, degrees = self._degrees(size)
        found = self._ask(f"transitions of {name}", degrees, Model.transitions)
        if found is not None and (words := several_transitions(found.tolist())):
            return f"in mean field, {words}", found.tolist()
        if self.system.rule.own and not self.network.complete:
            dip = self._ask(f"dip of {name}", degrees, lambda model: model.general.weakest_order_between())
            if dip is not None and dip[0] > 0:
                return f"your rule orders less strongly near the noise {dip[0]:.2g} than on either side", dip.tolist()
        return "", []

    @property
    def exact_end_of_order(self) -> float:
        """On the infinite complete graph, and NaN on any other. A threshold is blurred as 1/√k, which is taken out."""
        if not (self.network.complete and (near := self.ends(LARGE_DEGREES[0]))):
            return math.nan
        degree = LARGE_DEGREES[1]
        far = self._ask(f"ends of degree {degree}", Degrees.of([degree]), lambda model: model.ends(ORDERS))
        if far is None:
            return near.order_ends
        return float(far[1] + (far[1] - near.order_ends) / (math.sqrt(degree / LARGE_DEGREES[0]) - 1))

    @property
    def is_guide(self) -> bool:
        """Mean field knows the degrees alone, so on a lattice or a ring it says nothing of the kind of transition."""
        return not (self.network.dimension or self.network.local)

    def expects_jump(self, size: int) -> bool:
        return bool(self.is_guide and (ends := self.ends(size)) and ends.discontinuous)

    def expects_order(self, size: int) -> bool:
        return bool(self.is_guide and (ends := self.ends(size)) and ends.order_ends > 0)

    def curve(self, size: int) -> tuple[Callable[[np.ndarray], np.ndarray], float] | None:
        """The noise against y² with the degrees of a size, and the highest y² that it holds for."""
        name, degrees = self._degrees(size)
        noise: np.ndarray | None
        if self._hubs_understated:
            strengths = self._unit_strength * hubs.holding(degrees, self.sharpening, ORDERS)
            noise = np.array([self._noise(each) for each in strengths])
        else:
            noise = self._ask(f"curve of {name}", degrees, lambda model: model.holding(ORDERS))
        if noise is None or math.isnan(critical := self.critical(size)):
            return None
        known = np.logical_and.accumulate(np.isfinite(noise))
        if known.sum() < len(ORDERS) / 2:
            return None
        spline = CubicSpline(np.r_[0, ORDERS[known]], np.r_[critical, noise[known]], bc_type=((1, 0), "not-a-knot"))
        return (lambda squares: spline(np.sqrt(squares))), float(ORDERS[known][-1] ** 2)

    def _strength(self, noise: float) -> float:
        """Of the order that it takes so much noise to end. It is linear in the means over the degrees."""
        top = self.axis.top
        return top / max(top - noise, 1e-300) if self.axis.bounded else noise

    def _noise(self, strength: float) -> float:
        return self.axis.top * (1 - 1 / strength) if self.axis.bounded else strength

    @cached_property
    def sharpening(self) -> float:
        """The power of its degree with which an agent follows a slight order: 1/2 for a majority, 1 for Glauber's rule.

        It is 0 for a rule that depends on the opposed share alone, and smoothly.
        """
        if not self._at_large_degrees:
            return math.nan
        weaker, stronger = (self._strength(each) for each in self._at_large_degrees)
        power = math.log(stronger / weaker) / math.log(LARGE_DEGREES[1] / LARGE_DEGREES[0])
        return power if power > LEAST_SHARPENING else 0

    @cached_property
    def core(self) -> Core | None:
        """The family's dense core under this rule. Of several that may apply, it is the one that shows last.

        All apply if theory cannot say how the rule treats hubs. The powers 1/2 and 0 are taken together, since the
        eigenvalues for 0 can lie too close to part two dense regions.
        """
        if not (cores := self.network.cores):
            return None
        powers = POWERS if math.isnan(self.sharpening) else POWERS[:1] if self.sharpening > 3 / 4 else POWERS[1:]
        applying = [cores[power] for power in powers if power in cores]
        return max(applying, key=lambda core: core.visible_from, default=None)

    @cached_property
    def _at_large_degrees(self) -> list[float]:
        """Where disorder loses stability at each of them; empty if theory cannot be asked."""
        if self.system.society.named:  # on one given graph, whose hubs do not grow
            return []
        found = [self._ask(f"f_c of degree {k}", Degrees.of([k]), _unstable_below) for k in LARGE_DEGREES]
        return [] if found[0] is None or found[1] is None else [found[0][0], found[1][0]]

    @property
    def _hubs_understated(self) -> bool:
        """Mean field takes a hub's neighbours as independent, so that no hub follows a slight order by more than the
        root of its degree. Where the rule allows more, they pull each other along, and `hubs.py` takes its place."""
        return self.network.plain and self.sharpening > 1 / 2 + LEAST_SHARPENING

    @property
    def _unit_strength(self) -> float:
        """What the power law of large degrees gives for the degree 1."""
        return float(self._strength(self._at_large_degrees[0]) / LARGE_DEGREES[0] ** self.sharpening)

    @cached_property
    def diverges(self) -> bool:
        """Whether f_c tends to the end of the noise, because the mean of k^(1 + sharpening) grows without limit."""
        if not (self.network.complete or math.isfinite(self.network.tail)) or not self.sharpening > 0:
            return False
        return self.network.complete or self.network.tail - 2 <= self.sharpening + POWER_ERROR

    @cached_property
    def sees_no_end(self) -> bool:
        """Whether the degrees keep changing, and theory cannot say where that leads."""
        if self.network.complete or math.isfinite(self.network.tail):
            return math.isnan(self.sharpening)
        if not (self._sampled and self.degrees_move):
            return False
        if math.isnan(self.critical(self._sampled[-1])) and not self.network.plain:
            return True
        hubs_count = drift.hubs_grow(self.network) and self.sharpening != 0
        return hubs_count or self._sampled_steps[1] >= SLOWEST_DECAY

    @cached_property
    def _sampled_steps(self) -> tuple[float, float]:
        """For a user's family: the last change of the strength with size, and its ratio to the one before."""
        sizes = drift.last_three(self.network)
        if len(sizes) < 3 or not drift.differ(self.network, *sizes[1:]):
            return 0, 0
        before, last = np.diff([self._strength(self.critical(size)) for size in sizes]).tolist()
        return last, max(last / before, 0) if before else 0

    @cached_property
    def limit(self) -> float:
        """f_c for the degrees of the infinite system, if they move. Further changes are summed geometrically."""
        network = self.network
        if self.diverges:
            return math.nan
        if self._sampled:
            reached, (step, decay) = self._strength(self.critical(self._sampled[-1])), self._sampled_steps
            if self.sees_no_end:  # it is then at least as far off again as over the last sizes
                step, decay = reached - self._strength(self.critical(drift.last_three(network)[0])), 1 / 2
        elif math.isfinite(network.tail):
            before, reached = (self._strength(self.critical(network.size_for_hubs(each))) for each in FAR_HUBS)
            power = max(abs(network.tail - 2 - self.sharpening), POWER_ERROR)
            step, decay = reached - before, (FAR_HUBS[0] / FAR_HUBS[1]) ** power
        else:
            return self._critical("the family", network.degrees(None))
        return self._noise(reached + step * decay / (1 - decay))

    def gap(self, size: int) -> float:
        """Between f_c for the degrees of a size, or of the largest that a user's family has shown, and its limit."""
        size = min(size, self._sampled[-1]) if self._sampled else size
        found = abs(self.critical(size) - self.limit) if self.degrees_move else 0
        return found if math.isfinite(found) else 0

    def shift_by_links(self, size: int) -> float:
        """Of f_c, because the hubs of a graph that is made by switching avoid each other."""
        if not self.network.made_by_switching(size) or not self.sharpening > 0 or not self.critical(size) > 0:
            return 0
        kept = hubs.kept_by_simple_graph(self.network.degrees_held(size), size, self.sharpening)
        return self._noise(kept * self._strength(self.critical(size))) - self.critical(size)

    def shift_at(self, size: int) -> float:
        """Return by how much f_c differs at a size for reasons other than its degrees: its links and its agents."""
        return self.shift_by_links(size) + self._shift_by_shares(size)

    def _shift_by_shares(self, size: int) -> float:
        """A scan rounds the agents' shares to whole nodes, and so differently at each size."""
        society = self.system.society
        if society.named or np.allclose(society.fractions(size), society.fractions(None), rtol=0, atol=1e-9):
            return 0
        name, degrees = self._degrees(size)
        exact = self._ask(f"f_c of {name}", degrees, _unstable_below)
        rounded = self._ask(f"f_c with the shares of {size} nodes", degrees, _unstable_below, size)
        return 0 if exact is None or rounded is None else float(np.nan_to_num(rounded[0] - exact[0]))

    def young_start_fails(self, size: int) -> bool:
        """Return whether, in mean field, an ordered start loses an order that would last once its agents had aged."""
        ends = self.ends(size)
        young, old = self.system.activation.at_age(np.array([0, AGE_CAP]), self.beta)
        if not (ends and ends.discontinuous and old < young):
            return False
        name, degrees = self._degrees(size)
        noise = (1 - BELOW_THE_END) * ends.order_ends

        def share_of_order_kept(model: Model) -> float:
            sweeps = min(PACES_TO_AGE * model.pace(noise), MOST_SWEEPS_TO_AGE)
            return float(relax(model, noise, 1, np.array([sweeps]))[0] / model.magnetization(np.array([noise]))[0][0])

        kept = self._ask(f"order kept by a young start of {name}", degrees, share_of_order_kept)
        return kept is not None and kept[0] < 1 / 2

    def rise(self, small: int, large: int) -> float:
        """Of f_c between two sizes, in z."""
        if self.network.complete:
            return self.sharpening * math.log(large / small)
        return float(self.axis.z(self.critical(large)) - self.axis.z(self.critical(small)))

    def rules_out(self, size: int) -> str:
        """Why there can be no transition, where that is proven without a run; otherwise empty."""
        if "ruled out" not in self.notes and (reason := self._proof(size)):
            self.notes["ruled out"] = reason
        return str(self.notes.get("ruled out", ""))

    @property
    def frustrated(self) -> bool:
        """Whether some links are negative."""
        return bool(
            self.system.society.negative_links
            or any(self.network.degrees(size).signed for size in self._sampled or self.network.sizes)
        )

    def _proof(self, size: int) -> str:
        network, rule = self.network, self.system.rule
        if network.random_links and not network.degrees(None).nodes_for_loops:
            return "the network is tree-like or in small pieces: a link leads to no more than one other, on average"
        if not self.system.society.balanced(size):
            return ONE_SIDED
        if self.system.society.traits.parameters:  # the rule's own then say nothing
            return ""
        degrees = network.degrees(size)
        some = np.unique([degrees.typical, *degrees.likely(size)[-3:]])
        with suppress(InputError):  # a user's rule need not hold at the noise where it is looked at
            if not rule.symmetric(some):
                return rule.asymmetry
            if not self.system.ages(self.beta) and rule.proportional(some):
                return (
                    f"under {rule} each opposed neighbour here adds the same chance of a flip, and without aging any"
                    " noise then ends all order once the network is large"
                )
        if network.complete and not self.axis.bounded and self.diverges:
            return f"the critical {rule.noise.name} of the complete graph grows with its size, without limit"
        return ""


def _unstable_below(model: Model) -> float:
    return model.unstable_below()
