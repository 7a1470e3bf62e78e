"""What the members of a study have in common."""

from typing import Any

import numpy as np

from gpu_nmmv.engine.observables.own import same_values
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import CUSTOM, REGIMES
from gpu_nmmv.model.rule import AGING_ON, FULL_AGING, RULE_PARAMETERS, SOCIAL_AGING
from gpu_nmmv.model.start import ADOPTERS
from gpu_nmmv.networks.agents.quenched_disorder import VARIED_SHARE_PREFIX
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.families.specification import NETWORK_PARAMETERS
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.networks.varying import SHARE
from gpu_nmmv.runs.store.manifest import UNSAID, unequal

Shared = dict[str, dict[str, Any]]
"""Settings by who shares them: "" for all members, and "network=LABEL" and the like for those with that label.

A user's function is known by a dictionary of what it gave, of which two need only agree where both have an entry.
"""

ACTIVATION, FAMILY, OBSERVABLE = "activation function", "network function", "observable"
USUAL = "the regime's own"

MAY_LACK = {ACTIVATION, FAMILY, OBSERVABLE, AGING_ON, "burn_in", "nu0", "nu_inf", "a_star"}
"""What a member need not have: a search has no burn-in, and a user's function none of a named activation's numbers.
Any other setting that only one of two members has is a difference."""


def scope(name: str, labels: Labels) -> str:
    """How a network is read decides which network it is."""
    deciding = (name, "direction", "weights") if name == "network" else (name,)
    return ", ".join(f"{each}={labels[each]}" for each in deciding if each in labels)


def regime_of(system: dict[str, Any]) -> str:
    sign = np.sign(system["nu0"] - system["nu_inf"])
    return next(name for name, (first, last) in REGIMES.items() if np.sign(first - last) == sign)


def _without(label: str, parameters: set[str]) -> str:
    name, _, rest = label.partition(":")
    return f"{name}:{','.join(item for item in rest.split(',') if item.partition('=')[0] not in parameters)}".rstrip(
        ":"
    )


def unvaried(system: dict[str, Any], labels: Labels) -> dict[str, Any]:
    """A member's `System.settings`, but for what its labels decide."""
    found = {name: value for name, value in system.items() if name not in labels}
    if varied := labels.keys() & RULE_PARAMETERS:
        found |= {"rule": _without(found["rule"], varied)} if "rule" in found else {}
    if SHARE in labels and "agents" in found:
        found["agents"] = [
            entry.split(":")[-1] if entry.startswith(VARIED_SHARE_PREFIX) else entry for entry in found["agents"]
        ]
    if ADOPTERS in labels and "start" in found:
        found["start"] = found["start"].partition("=")[0]
    if "regime" in labels and "nu0" in system:
        usual = zip(("nu0", "nu_inf"), REGIMES[regime_of(system)])
        found |= {name: USUAL for name, value in usual if found.get(name) == value}
    return found


def shared_by(content: dict[str, Any], labels: Labels) -> Shared:
    """From what a member's manifest stores. Its grids, length and times of observing are its own."""
    system, network = UNSAID | content["system"], content["graph"] or content["system"]["network"]
    if varied := labels.keys() & NETWORK_PARAMETERS:
        network = _without(network, varied)
    common: dict[str, Any] = {"the command": "phase-diagram" if content["search"] else "scan"}
    common |= unvaried(system, labels)
    if content["blocks"] and not content["search"]:
        common["burn_in"] = content["blocks"][0]["burn_in"]
    common.pop("observe_at", None)
    if scope("network", labels):
        common.pop("network", None)
    of_agents = {"agents": unvaried(system, {SHARE: 0} if SHARE in labels else {})["agents"]}
    of_rule = {"rule": _without(system["rule"], labels.keys() & RULE_PARAMETERS)}
    if "rule" in labels and system["rule"].startswith(CUSTOM) and AGING_ON in common:
        of_rule[AGING_ON] = common.pop(AGING_ON)  # a user's function has a default of its own
    own_family = CustomFamily.from_json(content["family"]) if content["family"] else None
    probes = own_family.known_fingerprints() if own_family else {}
    found = {"": common | {OBSERVABLE: content["observing"].get("trials", {})}}
    for name, settings in {
        "network": {"network": network.rstrip(":"), FAMILY: probes},
        "activation": {"activation": system["activation"], ACTIVATION: {repr(b): d for b, d in content["tables"]}},
        "start": {"start": unvaried(system, {ADOPTERS: 0} if ADOPTERS in labels else {})["start"]},
        "rule": of_rule,
        "agents": of_agents,
    }.items():
        found.setdefault(scope(name, labels), {}).update(settings)
    return {key: {name: value for name, value in settings.items() if value != {}} for key, settings in found.items()}


def differences(stored: Shared, asked: Shared) -> list[str]:
    found = []
    for key in stored.keys() & asked.keys():
        there, here = stored[key], asked[key]
        compared = (there.keys() | here.keys()) - (MAY_LACK - (there.keys() & here.keys()))
        for name in compared & {ACTIVATION, FAMILY, OBSERVABLE}:
            if not all(_same(there[name][each], here[name][each]) for each in there[name].keys() & here[name].keys()):
                found.append(f"your {name} gives other values there than here")
        found += unequal(UNSAID | there, UNSAID | here, compared - {ACTIVATION, FAMILY, OBSERVABLE})
    return sorted(found)


def tell_of_unlike_aging(shared: Shared) -> None:
    """A function that returns two parts ages only the second unless told otherwise, and a built-in rule ages whole."""
    social = [
        key.partition("=")[2] for key, settings in shared.items() if key and settings.get(AGING_ON) == SOCIAL_AGING
    ]
    if social and any(settings.get(AGING_ON) == FULL_AGING for settings in shared.values()):
        log.warning(
            "Only the social part ages under your rule %s, and all of the chance under the others. To compare like"
            " with like, give %s.", ", ".join(social), AGING_ON,
        )  # fmt: skip


def _same(there: Any, here: Any) -> bool:
    return same_values(there, here) if isinstance(there, list) else bool(there == here)


def warn_if_unproven(stored: Shared, asked: Shared, member: str) -> None:
    for key in stored.keys() & asked.keys():
        for name in {ACTIVATION, FAMILY} & stored[key].keys() & asked[key].keys():
            if not stored[key][name].keys() & asked[key][name].keys():
                log.warning("Nothing shows that %s has the same %s: it shares no beta or size.", member, name)


def joined(stored: Shared, asked: Shared) -> Shared:
    """With what only `asked` knows."""
    found = {key: asked.get(key, {}) | stored.get(key, {}) for key in stored | asked}
    for key, settings in asked.items():
        found[key] |= {name: value | found[key][name] for name, value in settings.items() if isinstance(value, dict)}
    return found
