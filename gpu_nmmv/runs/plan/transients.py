"""Runs in time: those that ask how a system moves, and not where it settles."""

from collections.abc import Iterable
from contextlib import suppress

from gpu_nmmv.model.own_rule import NeedsFunction
from gpu_nmmv.model.start import seeding
from gpu_nmmv.runs.plan.system import System


def is_in_time(system: System, burn_in: int, noise: Iterable[float], size: int) -> bool:
    """Whether a scan is such a run. One that observes anything stationary is not."""
    observables = [system.observing.observable(name) for name in system.observing.names]
    if any(each.stationary for each in observables):
        return False
    if seeding(system.start) or any(each.transient for each in observables):
        return True
    noiseless = not any(noise)
    if system.observing.watches or "trace" in system.record:
        return noiseless or not burn_in
    with suppress(NeedsFunction):
        return noiseless and system.rule.one_way([system.network.degrees(size).typical])
    return False
