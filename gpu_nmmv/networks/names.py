"""From a specification such as `rr:k=20` to its network."""

from dataclasses import fields
from typing import Any

from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.networks import families, spatial
from gpu_nmmv.networks.families import DegreeSequence, Family
from gpu_nmmv.networks.lattices import LATTICES
from gpu_nmmv.networks.network import Network

_KINDS = (
    families.Regular, families.ErdosRenyi, families.ScaleFree, families.BarabasiAlbert, families.WattsStrogatz,
    families.StochasticBlocks, DegreeSequence, families.Complete, spatial.Hypercubic, spatial.Rewired, spatial.Delaunay,
    families.Directed,
)  # fmt: skip
FAMILIES: dict[str, type[Family]] = {kind.name: kind for kind in _KINDS}
ARCHIMEDEAN = "archimedean"
NAMES = (*FAMILIES, *LATTICES, ARCHIMEDEAN)


def parameters(family: type[Family]) -> list[str]:
    return [] if family is DegreeSequence else [field.name for field in fields(family)]  # type: ignore[arg-type]


def parse_family(text: str) -> Network:
    name, _, rest = text.strip().partition(":")
    if name == ARCHIMEDEAN:
        by_faces = {each.faces: each.name for each in LATTICES.values() if each.faces}
        name, rest = by_faces[choice("Archimedean lattice", rest.strip(), by_faces)], ""
    if choice("network", name, NAMES) in LATTICES:
        if rest:
            raise InputError(f"the {name} lattice takes no parameters: give its size with --size or --side")
        return spatial.Periodic(LATTICES[name])
    if name == DegreeSequence.name:
        return DegreeSequence.parse(rest)
    family, given = FAMILIES[name], dict[str, Any]()
    known = parameters(family)
    for item in filter(str.strip, rest.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        if key not in known or key in given:
            raise InputError(f"network '{text}' has an unknown or repeated parameter '{key}': write {family.example}")
        given[key] = value
    if missing := [key for key in known if key not in given and not hasattr(family, key)]:
        raise InputError(f"network '{text}' lacks {' and '.join(missing)}: write {family.example}")
    return family(**given)
