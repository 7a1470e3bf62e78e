"""Advice that depends on how a run was made.

In a scan, the user chooses the values of the noise, the realizations and the run lengths. A search chooses all of those
itself, and has no options for them. So a note says what was found in either kind of run, but advises on those choices
only in a scan.
"""

from gpu_nmmv.criticality.transition import Transition
from gpu_nmmv.networks.network import Network
from gpu_nmmv.stats.points import Points


def with_advice(finding: str, points: Points, *, for_scan: str, for_search: str = "") -> str:
    """Return a finding, followed by the advice for the kind of run that the `points` come from, if there is any."""
    advice = for_search if points.is_from_search else for_scan
    return f"{finding}: {advice}" if advice else finding


def explain_expected_jump(transition: Transition, network: Network, has_given_sizes: bool) -> str:
    """Return the note for runs from one start where theory has a jump, with what else could decide it."""
    finding = "in mean field, order and disorder coexist here, so this may only be where the start's phase ends"
    # Only a search that chooses its own sizes compares two starts, and only in the mean-field class has it both ends.
    may_declare_class = not (transition.universality.is_mean_field or transition.why_class_was_dropped)
    class_option = "--universality mean-field if that is the class"
    if network.sizes or not (has_given_sizes or may_declare_class):
        return f"{finding}: two scans, one from an ordered and one from a random start, show both ends"
    if not has_given_sizes:
        return f"{finding}: to have both ends measured, give {class_option}"
    options = "without --size or --side" + (f", and with {class_option}" if may_declare_class else "")
    command = "search in a new folder" if transition.points.is_from_search else "use `nmmv phase-diagram`"
    return f"{finding}: to decide it and measure both ends, {command} {options}"
