"""Runs in time: those that ask how a system moves, and not where it settles."""

from collections.abc import Iterable
from contextlib import suppress

from gpu_nmmv.model.custom_rule import RuleFunctionMissing
from gpu_nmmv.model.start import parse_seeding
from gpu_nmmv.runs.plan.system import System


def is_in_time(system: System, burn_in: int, noise: Iterable[float], size: int) -> bool:
    """Whether a scan is such a run. One that observes anything stationary is not."""
    observables = [system.observing.observable(name) for name in system.observing.names]
    if any(each.stationary for each in observables):
        return False
    if parse_seeding(system.start) or any(each.transient for each in observables):
        return True
    noiseless = not any(noise)
    if system.observing.watches or "trace" in system.record:
        return noiseless or not burn_in
    with suppress(RuleFunctionMissing):
        return noiseless and system.rule.is_one_way([system.network.degrees(size).typical_degree])
    return False
