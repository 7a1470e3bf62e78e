"""Rebuilding a run's model, and a summary for people, from its *manifest*, the file that describes the run.

A *study* holds one run, called a *member*, for each combination of the settings that it varies.
"""

from pathlib import Path

from gpu_nmmv.api.summaries import listed_values, model_rows, summary
from gpu_nmmv.api.tables.status import status_of_folder
from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.networks.families.collection import given_graphs
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.manifest import Manifest, read_manifest
from gpu_nmmv.runs.store.parts import STATE, TABLE
from gpu_nmmv.runs.store.stored_inputs import AGENTS_FILE
from gpu_nmmv.runs.store.study import is_study
from gpu_nmmv.settings import ModelOptions, take_options


def stored_model(path: Path) -> ModelDefinition:
    """Return the model of the run in a folder, with the run's own copies of its graphs and its table of agents."""
    if is_study(path):
        raise InputError(f"the study in {path} has a model for each member: open one of the runs in {path / 'members'}")
    system = read_manifest(path).system
    is_function = {
        "network": isinstance(system.network, CustomFamily),
        "rule": system.rule.custom is not None,
        "activation": system.activation.name == CUSTOM,
    }
    if functions := [part for part, applies in is_function.items() if applies]:
        raise InputError(
            f"the {functions[0]} of {path} was a Python function, which a folder does not keep: make the Model as the"
            " script did that began this run"
        )
    keywords = take_options(ModelOptions, system.settings())
    if system.quenched_disorder.named:
        _, *shares = keywords["agents"]  # the first entry stands for the table of agents
        keywords["agents"] = [(path / AGENTS_FILE).absolute(), *shares]
    return ModelDefinition(system.network if given_graphs(system.network) else system.network.label, **keywords)


def run_summary(title: str, members: list[tuple[Labels, Path]]) -> str:
    """Return the summary of a run. A study is described by its first member, and by the settings that it varies."""
    folders = [RunFolder.open(path, (TABLE, STATE)) for _, path in members]
    system = folders[0].manifest.system
    agents = system.quenched_disorder.settings().get("agents", [])
    rows = model_rows(system.network, system.rule, system.activation, agents, system.quenched_disorder.negative_links)
    rows |= _work_rows([folder.manifest for folder in folders])
    observed = system.observing.settings()
    rows["measures"] = ", ".join([*observed.get("observe", []), *system.record])
    rows["averages"] = ", ".join(observed.get("average", []))

    labels = [member_labels for member_labels, _ in members]
    if labels[0]:
        values = {name: dict.fromkeys(str(member[name]) for member in labels) for name in labels[0]}
        rows["varies"] = "; ".join(f"{name} = {', '.join(texts)}" for name, texts in values.items())
        title += f", a study of {len(members)} members (the model shown is the first one's)"
    is_complete = all((status_of_folder(folder)["state"] == "complete").all() for folder in folders)
    return summary(title, rows | {"state": "complete" if is_complete else "partial: `resume()` carries on"})


def _work_rows(manifests: list[Manifest]) -> dict[str, str]:
    """Return the rows that say which points the runs hold."""
    blocks = [block for manifest in manifests for block in manifest.blocks]
    search = manifests[0].search
    has_aging = not manifests[0].system.activation.is_constant
    betas = search["beta"] if search else [beta for block in blocks for beta in block.betas]
    rows = {"size": listed_values(block.size for block in blocks), "beta": listed_values(betas) if has_aging else ""}
    if search:
        return rows | {"search": f"for f_c, to a tolerance of {search['tolerance']:g}"}
    lengths = {f"{block.clock.burn_in:,} + {block.clock.sweeps:,}" for block in blocks}
    replicas = f"{sum(block.replica_count for block in blocks):,}, each of {' or '.join(sorted(lengths))} sweeps"
    noise = listed_values(noise for block in blocks for _, noise in block.points)
    return rows | {"noise": noise, "replicas": replicas if blocks else "none"}
