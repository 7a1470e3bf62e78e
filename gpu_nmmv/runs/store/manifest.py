"""A run's manifest."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpu_nmmv.engine.base import Clock
from gpu_nmmv.engine.observables.schedule import Observing
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.rule import MAJORITY, Rule
from gpu_nmmv.model.stream import STREAMS, identity_hash
from gpu_nmmv.networks.families.collection import given_graphs
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.families.specification import parse_family
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.grids import Grid
from gpu_nmmv.runs.plan.system import System, table_digest
from gpu_nmmv.runs.plan.transients import is_in_time
from gpu_nmmv.runs.store.belongings import read_graphs, read_rule, read_society, read_start, read_tables
from gpu_nmmv.runs.store.files import write_whole
from gpu_nmmv.runs.store.migrations import in_present_format

FORMAT_VERSION = 6
STUDIES = ("study.json", "study.copy.json")
MANIFESTS = ("manifest.json", "manifest.copy.json")

UNSAID: dict[str, Any] = {
    "observe": [],
    "average": [],
    "snapshots_at": [],
    "agents": [],
    "negative_links": 0,
    **MAJORITY.settings(),
}
"""The settings of a system that does not name them."""


@dataclass
class PlaneMap:
    """The runs that measure |m| at each β of a search, on a grid of the noise. The search never reads them."""

    noise: tuple[float, ...]
    blocks: list[Block] = field(default_factory=list)
    done: bool = False  # whether every point has runs that are as long as it needs

    def to_json(self) -> dict[str, Any]:
        return {"noise": list(self.noise), "done": self.done, "blocks": [block.to_json() for block in self.blocks]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "PlaneMap":
        return cls(tuple(stored["noise"]), [Block.from_json(block) for block in stored["blocks"]], stored["done"])


@dataclass
class Manifest:
    """A scan has `grids`, which say what of its blocks is wanted; a phase diagram has the state of its `search`."""

    system: System
    blocks: list[Block] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    search: dict[str, Any] | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    shorter: list[Clock] = field(default_factory=list)  # earlier lengths, until the present one is finished
    choices: dict[str, Any] = field(default_factory=dict)  # shard, keep_state and own_bins, as last given
    unsealed: set[str] = field(default_factory=set)  # parts from format 1, for which the manifest vouches
    ends: set[int] = field(default_factory=set)  # each length that a scan has had, with its burn-in
    map: PlaneMap | None = None  # if a phase diagram was asked for one

    @property
    def blocks_with_map(self) -> list[Block]:
        return self.blocks + self.map.blocks if self.map else self.blocks

    @property
    def mapping(self) -> bool:
        """Whether a map is asked for and unfinished."""
        return self.map is not None and not self.map.done

    @property
    def wanted(self) -> list[Grid] | None:
        """None for a search, which wants the whole of each block."""
        return None if self.search else self.grids

    @property
    def settled_blocks(self) -> list[Block]:
        """Those to analyse: all, but for a round that a search has not finished."""
        return self.blocks[: self.search["blocks_done"]] if self.search else self.blocks

    @property
    def sizes(self) -> list[int]:
        return sorted({block.size for block in self.blocks})

    @property
    def searching(self) -> bool:
        return self.search is not None and not all(hunt["ending"] for hunt in self.search["hunts"])

    @property
    def in_time(self) -> bool:
        """Whether it asks how the system moves, and not where it settles."""
        if self.search or not self.blocks:
            return False
        noise = (noise for block in self.blocks for _, noise in block.points)
        return is_in_time(self.system, self.blocks[0].clock.burn_in, noise, self.blocks[0].size)

    def joined(self, system: System, where: Path) -> System:
        """This run's system with any new activation tables and functions of `system`, which must otherwise equal it."""
        refuse_differences(where, UNSAID | self.system.identity(), UNSAID | system.identity())
        if (own := system.rule.custom) and self.system.rule.custom:
            own.adopt(self.system.rule.custom)
        network, observing = self.system.network, self.system.observing.joined(system.observing)
        if isinstance(network, CustomFamily) and isinstance(system.network, CustomFamily):
            system.network.adopt_probes(network)
            network = system.network
        tables = self.system.activation.tables
        for beta in tables.keys() & system.activation.tables.keys():
            if not np.allclose(tables[beta], system.activation.tables[beta], rtol=1e-13, atol=0):
                raise InputError(f"{where} holds another run: your activation differs from its own at beta = {beta:g}")
        activation = replace(system.activation, tables=system.activation.tables | tables)
        return replace(self.system, network=network, rule=system.rule, activation=activation, observing=observing)


def refuse_differences(
    where: Path, stored: dict[str, Any], asked: dict[str, Any], advice: str = "Match it, or choose another --out"
) -> None:
    if differences := unequal(stored, asked, stored | asked):
        raise InputError(f"{where} holds another run: {'; '.join(differences)}. {advice}")


def unequal(there: dict[str, Any], here: dict[str, Any], names: Iterable[str]) -> list[str]:
    """Those of the settings that differ, in words. One that only one side has differs too."""
    pairs = [(name, there.get(name, "not set"), here.get(name, "not set")) for name in names]
    return [f"{name} is {stored} there and {asked} here" for name, stored, asked in pairs if stored != asked]


def holds_run(path: Path) -> bool:
    return any((path / name).is_file() for name in MANIFESTS)


def check_holds_run(path: Path) -> None:
    if not holds_run(path):
        raise InputError(f"{path} is not a run folder: it has no {MANIFESTS[0]}")


def write_manifest(path: Path, manifest: Manifest) -> None:
    write_twice(path, MANIFESTS, content_of(manifest))


def content_of(manifest: Manifest) -> dict[str, Any]:
    network, rule = manifest.system.network, manifest.system.rule
    for size in manifest.sizes if isinstance(network, CustomFamily) else ():
        network.degrees(size)  # so that they are stored
    return {
        "format_version": FORMAT_VERSION,
        "stream_version": STREAMS[manifest.system.draws],
        "system": manifest.system.settings(),
        "graph": network.identity if network.sizes else None,
        "graphs": len(given_graphs(network)),
        "family": network.to_json() if isinstance(network, CustomFamily) else None,
        "noise_top": rule.axis.upper_end if rule.custom and rule.axis.is_bounded else None,
        "observing": manifest.system.observing.to_json(),
        "grids": [asdict(grid) for grid in manifest.grids],
        "search": manifest.search,
        "map": manifest.map and manifest.map.to_json(),
        "tables": [[beta, table_digest(table)] for beta, table in manifest.system.activation.tables.items()],
        "shorter": [clock.to_json() for clock in manifest.shorter],
        "ends": sorted(manifest.ends),
        "choices": manifest.choices,
        "unsealed": sorted(manifest.unsealed),
        "history": manifest.history,
        "blocks": [block.to_json() for block in manifest.blocks],
    }


def write_twice(path: Path, names: tuple[str, str], content: dict[str, Any]) -> None:
    """With a checksum, so that a damaged copy is known and the other one used.

    Each entry takes one line. A search writes in every round, and Python's own indenting is ten times as slow.
    """
    entries = content | {"checksum": f"{identity_hash(content):016x}"}
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items()]
    text = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    for name in names:
        write_whole(path / name, lambda file: file.write(text))


def read_manifest(path: Path, given: System | None = None) -> Manifest:
    """`given`, if it is the same system, stands in for a damaged graph or table file."""
    content = in_present_format(path, _read_content(path))
    return Manifest(
        system=_read_system(path, content, given),
        blocks=[Block.from_json(block) for block in content["blocks"]],
        grids=[Grid.from_json(grid) for grid in content["grids"]],
        search=content["search"],
        history=content["history"],
        shorter=[Clock(**clock) for clock in content["shorter"]],
        choices=content["choices"],
        unsealed=set(content["unsealed"]),
        ends=set(content["ends"]),
        map=PlaneMap.from_json(content["map"]) if content.get("map") else None,
    )


def _read_system(path: Path, content: dict[str, Any], given: System | None) -> System:
    """Each part reads its own settings. What is too large for the manifest is fetched from the files beside it."""
    settings = content["system"]
    rule = Rule.from_settings(settings, lambda mark: read_rule(path, mark, content["noise_top"], given))
    if content["graph"]:
        network = read_graphs(path, settings["network"], content["graph"], content["graphs"], given)
    elif content["family"]:
        network = CustomFamily.from_json(content["family"])
    else:
        network = parse_family(settings["network"])
    return System.from_settings(
        settings,
        network=network,
        rule=rule,
        society=read_society(path, settings, rule, content["search"] is not None, given),
        activation=Activation.from_settings(settings, lambda: read_tables(path, dict(content["tables"]), given)),
        observing=Observing.from_json(content["observing"]),
        given=read_start(path, settings["start"], given) if settings["start"].startswith("given") else None,
    )


def stored_content(path: Path) -> dict[str, Any]:
    """Empty without a run, or if all its work was withdrawn: then any system may have the folder."""
    content = in_present_format(path, _read_content(path)) if holds_run(path) else {}
    return content if content and (content["blocks"] or content["search"]) else {}


def stored_observing(path: Path) -> Observing:
    return Observing.from_json(stored_content(path).get("observing", {}))


def _read_content(path: Path) -> dict[str, Any]:
    check_holds_run(path)
    return read_either(path, MANIFESTS)


def read_either(path: Path, names: tuple[str, str]) -> dict[str, Any]:
    for name in names:
        try:
            content: dict[str, Any] = json.loads((path / name).read_text("utf-8-sig"))
            versions = {"format": content["format_version"], "stream": content.get("stream_version", 1)}
            newer = versions["format"] > FORMAT_VERSION or versions["stream"] > max(STREAMS.values())
            if not newer and content.pop("checksum") == f"{identity_hash(content):016x}":
                return content
        except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
            newer = False
        if newer:
            raise InputError(
                f"{path} was written by a newer gpu-nmmv (format {versions['format']}, stream {versions['stream']};"
                f" this one reads {FORMAT_VERSION} and {max(STREAMS.values())}): upgrade to open it"
            )
        log.warning("%s is damaged.", path / name)
    raise InputError(f"{path / names[0]} is damaged or belongs to another program, and has no sound copy")
