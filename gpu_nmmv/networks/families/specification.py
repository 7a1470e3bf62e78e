"""Parsing the specification of a built-in network, such as `rr:k=20`, `kagome` or `archimedean:3.4.6.4`."""

from dataclasses import fields
from typing import Any

from gpu_nmmv.errors import InputError, checked_choice
from gpu_nmmv.networks.families.random_graphs import (
    BarabasiAlbert,
    Complete,
    DegreeSequence,
    Directed,
    ErdosRenyi,
    Family,
    Regular,
    ScaleFree,
    StochasticBlocks,
    WattsStrogatz,
)
from gpu_nmmv.networks.families.spatial import Delaunay, Hypercubic, PeriodicLattice, Rewired
from gpu_nmmv.networks.graphs.lattices import LATTICES
from gpu_nmmv.networks.network import Network

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        Regular,
        ErdosRenyi,
        ScaleFree,
        BarabasiAlbert,
        WattsStrogatz,
        StochasticBlocks,
        DegreeSequence,
        Complete,
        Hypercubic,
        Rewired,
        Delaunay,
        Directed,
    )
}
"""The built-in families by their names. A new family must be listed here."""

ARCHIMEDEAN = "archimedean"
"""After this name, a lattice is specified by the polygons around each of its nodes."""

BUILT_IN_NAMES = (*FAMILIES, *LATTICES, ARCHIMEDEAN)
"""Everything that may stand before the colon of a specification."""


def parameter_names(family: type[Family]) -> list[str]:
    """Return the keys that a family's specification takes. The family `degrees` has none: its keys are numbers."""
    if family is DegreeSequence:
        return []
    return [field.name for field in fields(family)]  # type: ignore[arg-type]


NETWORK_PARAMETERS = tuple(dict.fromkeys(name for family in FAMILIES.values() for name in parameter_names(family)))
"""The names of the parameters of all families."""


def parse_family(text: str) -> Network:
    """Return the built-in network that a specification names."""
    name, _, arguments = text.strip().partition(":")
    if name == ARCHIMEDEAN:
        by_faces = {lattice.faces: lattice for lattice in LATTICES.values() if lattice.faces}
        return PeriodicLattice(by_faces[checked_choice("Archimedean lattice", arguments.strip(), by_faces)])
    checked_choice("network", name, BUILT_IN_NAMES)  # refuses an unknown name
    if name in LATTICES:
        if arguments:
            raise InputError(f"the {name} lattice takes no parameters: give its size with --size or --side")
        return PeriodicLattice(LATTICES[name])
    if name == DegreeSequence.name:
        return DegreeSequence.parse(arguments)
    family = FAMILIES[name]
    return family(**_parse_parameters(family, arguments, text))


def _parse_parameters(family: type[Family], arguments: str, specification: str) -> dict[str, Any]:
    """Return the values in `key=value,...` as text. Refuse keys that are unknown, repeated or missing."""
    known_keys = parameter_names(family)
    values: dict[str, Any] = {}
    for item in arguments.split(","):
        if not item.strip():
            continue
        key, _, value = (part.strip() for part in item.partition("="))
        if key not in known_keys or key in values:
            raise InputError(
                f"network '{specification}' has an unknown or repeated parameter '{key}': write {family.example}"
            )
        values[key] = value
    required_keys = [key for key in known_keys if not hasattr(family, key)]  # a default is an attribute of the class
    if missing := [key for key in required_keys if key not in values]:
        raise InputError(f"network '{specification}' lacks {' and '.join(missing)}: write {family.example}")
    return values
