"""The public functions behind the commands. Each is a thin layer over a model or a `Run`."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from gpu_nmmv.api.location import StoredRun, location_for, with_reference
from gpu_nmmv.api.run import Run, RunLike, location_of
from gpu_nmmv.api.running.scan import scan_into
from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.docstrings import documented_as, with_keywords
from gpu_nmmv.errors import check_keywords, checked_bool, checked_list, checked_path
from gpu_nmmv.log import without_progress
from gpu_nmmv.runs.store.folder import PathLike
from gpu_nmmv.settings import (
    ModelAndScanOptions,
    ModelAndSearchOptions,
    ModelOptions,
    ResumeOptions,
    Values,
    take_options,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@with_keywords(ModelAndScanOptions)
def scan(
    network: Any = None,
    *,
    beta: Values | None = None,
    noise: Values,
    out: PathLike | None = None,
    dry_run: bool = False,
    **options: Unpack[ModelAndScanOptions],
) -> pd.DataFrame:
    """Simulate every combination of size, β, noise, realization and repeat, as ``nmmv scan`` does.

    It is `Model.scan` with the model's keywords in the same call, and it returns a table instead of a `Run`.

    Parameters
    ----------
    network : Model, or a network as for `Model`
        What to simulate. It can be left out if `vary` lists networks.
    beta, noise : float, sequence or str
        The rates of aging and the values of the noise, as numbers or as text such as ``"0.1:0.4:16"``.
    out : str or path, optional
        The run folder. Called again with the same one, a scan resumes, or computes only what has been added.
    dry_run : bool, default False
        Write nothing, and return what the scan would cost.
    **options
        The keywords of `Model` and of `Model.scan`, as listed below.

    Returns
    -------
    DataFrame
        With `out`, the table of `status`. Without it, the table of `results`. Either table, or a copy of it, can stand
        for the run in the other functions. A dry run has the columns `size`, `replicas`, `updates`, `memory_bytes`,
        `disk_bytes` and `seconds`.

    Examples
    --------
    >>> table = gpu_nmmv.scan("rr:k=6", size=200, beta=0.2, noise=[0.1, 0.45], start="ordered", progress=False)
    >>> table["abs_m"].round(2).tolist()
    [0.98, 0.07]
    """
    check_keywords(options, ModelAndScanOptions)
    keywords: dict[str, Any] = dict(options)
    model = ModelDefinition.of(network, take_options(ModelOptions, keywords))
    location = location_for(out, model)
    dry_run = checked_bool("dry_run", dry_run)
    table = scan_into(location, model, dry_run, beta=beta, noise=noise, **keywords)
    if dry_run:
        return table
    if out is not None:
        return with_reference(table, location)
    with without_progress(not options.get("progress", True)):
        return Run(location).results()


@with_keywords(ModelAndSearchOptions)
def phase_diagram(
    network: Any = None,
    *,
    beta: Values | None = None,
    out: PathLike | None = None,
    **options: Unpack[ModelAndSearchOptions],
) -> pd.DataFrame:
    """Find the critical noise f_c at each β to a tolerance, as ``nmmv phase-diagram`` does.

    It is `Model.phase_diagram` with the model's keywords in the same call, and it returns a table instead of a `Run`.

    Parameters
    ----------
    network : Model, or a network as for `Model`
        What to simulate. It can be left out if `vary` lists networks.
    beta : float, sequence or str
        The rates of aging. The standard model needs none.
    out : str or path, optional
        The run folder. Called again with the same one, a search carries on, also towards another tolerance.
    **options
        The keywords of `Model` and of `Model.phase_diagram`, as listed below.

    Returns
    -------
    DataFrame
        The table of `critical`: a row for each `beta`, with `f_c`, `f_c_err`, a `flag` and the search's `outcome`.
        With `exponents`, it also has the columns of `scaling`. It can stand for the run in the other functions.

    Examples
    --------
    >>> gpu_nmmv.phase_diagram("rr:k=20", beta=0.2, tolerance=0.005, progress=False)["outcome"].tolist()
    ['tolerance reached']
    """
    from gpu_nmmv.api.running.search import search_into

    check_keywords(options, ModelAndSearchOptions)
    keywords: dict[str, Any] = dict(options)
    model = ModelDefinition.of(network, take_options(ModelOptions, keywords))
    location = location_for(out, model)
    return with_reference(search_into(location, model, beta=beta, **keywords), location)


def merge(runs: "RunLike | Iterable[RunLike]", *, out: PathLike) -> pd.DataFrame:
    """Copy shards, or other scans of one system and length, into one run folder.

    Their order does not matter. If some shards are missing, the merged run is partial, and `resume` can finish it. A
    replica that several runs hold counts once. Observables are stored as sums over repeats, so if runs share only some
    repeats of a point, one of the sums is left out, and a warning counts its replicas.

    Parameters
    ----------
    runs : sequence of str, path, Run or DataFrame
        The runs to gather. They stay as they are.
    out : str or path
        The folder of the merged run, which may already hold some of them.

    Returns
    -------
    DataFrame
        The table of `status` for the merged run.

    Examples
    --------
    >>> model = gpu_nmmv.Model("rr:k=6")
    >>> parts = [model.scan(size=100, beta=0.2, noise=noise, progress=False) for noise in (0.1, 0.2)]
    >>> gpu_nmmv.merge(parts, out="runs/merged")["replicas"].tolist()
    [16]
    """
    from gpu_nmmv.api.running.merge import merge_folders

    is_one_run = isinstance(runs, str | os.PathLike | Run | pd.DataFrame)
    sources: list[Any] = [runs] if is_one_run else checked_list("runs", runs)
    target = checked_path("out", out)
    with ExitStack() as opened:
        folders = [opened.enter_context(location_of(run).folder()) for run in sources]
        return with_reference(merge_folders(folders, target), StoredRun(target))


@documented_as(Run.status)
def status(run: RunLike) -> pd.DataFrame:
    return Run(run).status()


@documented_as(Run.results)
def results(run: RunLike, *, replicas: bool = False) -> pd.DataFrame:
    return Run(run).results(replicas=replicas)


@documented_as(Run.critical)
def critical(
    run: RunLike, *, pairs: bool = False, estimator: str = "limit", universality: str | None = None
) -> pd.DataFrame:
    return Run(run).critical(pairs=pairs, estimator=estimator, universality=universality)


@documented_as(Run.scaling)
def scaling(run: RunLike, *, collapse: bool = False, universality: str | None = None) -> pd.DataFrame:
    return Run(run).scaling(collapse=collapse, universality=universality)


@documented_as(Run.validate)
def validate(run: RunLike, *, method: str = "hmf") -> pd.DataFrame:
    return Run(run).validate(method=method)


@documented_as(Run.observed)
def observed(
    run: RunLike, name: str | None = None, *, slope: str | tuple[float, float] | None = None, realizations: bool = False
) -> pd.DataFrame:
    return Run(run).observed(name, slope=slope, realizations=realizations)


@documented_as(Run.recorded)
def recorded(run: RunLike, what: str) -> pd.DataFrame:
    return Run(run).recorded(what)


@documented_as(Run.plot)
def plot(
    run: RunLike,
    *,
    kinds: str | Iterable[str] | None = None,
    out: PathLike | None = None,
    image_format: str = "png",
    ax: "Axes | Iterable[Axes] | None" = None,
    beta: Values | None = None,
    noise: Values | None = None,
    size: Values | None = None,
    side: Values | None = None,
    members: Mapping[str, Any] | Iterable[str] | None = None,
    width: str | float | None = None,
    theory: str = "auto",
) -> "dict[str, Figure]":
    return Run(run).plot(
        kinds=kinds,
        out=out,
        image_format=image_format,
        ax=ax,
        beta=beta,
        noise=noise,
        size=size,
        side=side,
        members=members,
        width=width,
        theory=theory,
    )


@documented_as(Run.config)
def config(run: RunLike) -> str:
    return Run(run).config()


@documented_as(Run.resume)
def resume(run: RunLike, **options: Unpack[ResumeOptions]) -> pd.DataFrame:
    return Run(run).resume(**options)


@documented_as(Run.withdraw)
def withdraw(run: RunLike) -> pd.DataFrame:
    return Run(run).withdraw()
