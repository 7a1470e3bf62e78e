"""Recognize a time-dependent run, which asks how a system evolves and not in which state it settles.

Such a run is not judged by whether it has become stationary, and no equation of state is fitted to it.
"""

from collections.abc import Iterable

from gpu_nmmv.model.custom_rule import RuleFunctionMissing
from gpu_nmmv.model.start import parse_seeding
from gpu_nmmv.runs.plan.system import System


def is_time_dependent(system: System, burn_in: int, noise: Iterable[float], size: int) -> bool:
    """Return whether a scan is a time-dependent run.

    It never is if it has a stationary observable. Otherwise it is in each of these cases:

    - it starts from a few adopters, or has an observable that only describes a transient;
    - it follows the state in time, and has no noise or no burn-in;
    - it has no noise, and its rule lets agents flip in one direction only.
    """
    observables = [system.observing.observable(name) for name in system.observing.names]
    if any(observable.is_stationary for observable in observables):
        return False
    if parse_seeding(system.start) or any(observable.is_transient for observable in observables):
        return True
    is_noiseless = not any(noise)
    if system.observing.measures_anything or "trace" in system.record:
        return is_noiseless or not burn_in
    try:
        return is_noiseless and system.rule.is_one_way([system.network.degrees(size).typical_degree])
    except RuleFunctionMissing:  # a stored run knows a custom rule only where it has been tabulated
        return False
