"""A run folder in, a table out."""

import numpy as np
import pandas as pd

from gpu_nmmv.analysis import boundary, comparison
from gpu_nmmv.analysis import scaling as finite_size
from gpu_nmmv.analysis.points import estimate
from gpu_nmmv.errors import InputError, switch
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.rule import changes_past_cap
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.search.rounds import outcomes
from gpu_nmmv.store.folder import Folder, PathLike
from gpu_nmmv.store.manifest import Manifest
from gpu_nmmv.store.progress import pending
from gpu_nmmv.store.samples import Samples, read_samples
from gpu_nmmv.theory import predict


def load(run: PathLike) -> tuple[Manifest, Samples]:
    for attempts_left in (2, 1, 0):
        try:
            folder = Folder.open(run)
            samples = read_samples(folder)
            break
        except FileNotFoundError:  # a running scan has replaced a table
            if not attempts_left:
                raise
    if folder.manifest.searching or any(pending(folder, folder.manifest.blocks, folder.manifest.wanted)):
        log.warning("%s is a partial run: `nmmv status` shows how far it is, and `nmmv resume` carries on.", run)
    return folder.manifest, samples


def results(run: PathLike, *, replicas: bool = False) -> pd.DataFrame:
    """Every observable of each point with its error, the HMF value, and the quality of the run.

    With `replicas`, each replica's own time averages instead.
    """
    manifest, samples = load(run)
    if switch("replicas", replicas):
        return samples.averages()
    table = point_table(manifest, samples)
    doubtful = table[table["flag"] != "ok"]
    if len(doubtful) and not manifest.search:
        worst = doubtful.sort_values("tau", na_position="first").iloc[-1]
        log.warning(
            "%d of %d points are flagged; for the slowest (size %d, beta %g, noise %g), %s.",
            len(doubtful), len(table), worst["size"], worst["beta"], worst["noise"], worst["remedy"],
        )  # fmt: skip
    return table


def point_table(manifest: Manifest, samples: Samples) -> pd.DataFrame:
    system, table = manifest.system, estimate(samples).table
    degrees = {size: system.network.degrees(size) for size in table["size"].unique()}
    table.insert(table.columns.get_loc("tau") + 1, "hmf_m", predict.at_points(table, degrees, system.activation, "hmf"))
    reached = table.pop("oldest") == AGE_CAP
    changing = [beta for beta in table["beta"][reached].unique() if changes_past_cap(system.activation, beta)]
    return table.assign(age_capped=reached & table["beta"].isin(changing), remedy=table.pop("remedy"))


def critical(run: PathLike, *, pairs: bool = False) -> pd.DataFrame:
    """f_c(β) from the Binder crossing of the largest size with a smaller one, or a fixed graph's susceptibility peak.

    `f_c_err` is statistical; `f_c_sys` is the drift of the crossing with size. With `pairs`,
    the crossing of every pair of sizes instead.
    """
    pairs, (manifest, samples) = switch("pairs", pairs), load(run)
    if pairs or not isinstance(manifest.system.network, Fixed):
        _need_sizes(manifest, run)
    if pairs:
        return boundary.pair_table(boundary.final_points(samples))
    return critical_table(manifest, samples)


def critical_table(manifest: Manifest, samples: Samples) -> pd.DataFrame:
    points, fixed = boundary.final_points(samples), isinstance(manifest.system.network, Fixed)
    found = boundary.peaks(points) if fixed else boundary.boundary(points, searched=bool(manifest.search))
    table = with_hmf_critical(found, manifest)
    if manifest.search:
        table.insert(table.columns.get_loc("note"), "outcome", table["beta"].map(outcomes(manifest)))
    return table


def with_hmf_critical(table: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    degrees = manifest.system.network.degrees(manifest.sizes[-1])
    table.insert(3, "hmf_f_c", [predict.hmf_critical(degrees, manifest.system.activation, b) for b in table["beta"]])
    return table


def scaling(run: PathLike, *, collapse: bool = False) -> pd.DataFrame:
    """The finite-size exponents 1/ν, β/ν and γ/ν for each of the model's β: powers of L on a lattice, else of N.

    They are named `correlation_exponent`, `magnetization_exponent` and `susceptibility_exponent`.
    With `collapse`, the points rescaled by them instead.
    """
    manifest, samples = load(run)
    _need_sizes(manifest, run)
    return scaling_table(manifest, samples, switch("collapse", collapse))


def scaling_table(manifest: Manifest, samples: Samples, collapse: bool) -> pd.DataFrame:
    lattice, points = manifest.system.network.lattice, boundary.final_points(samples)
    dimension = lattice.dimension if lattice else 1
    fitted = finite_size.exponents(points, dimension)
    return finite_size.collapse(points.table, fitted, dimension) if collapse else fitted


def _need_sizes(manifest: Manifest, run: PathLike) -> None:
    if isinstance(manifest.system.network, Fixed):
        raise InputError(f"{run} is of one fixed graph, which has no Binder crossing and no finite-size scaling")
    if len(manifest.sizes) < 2:
        raise InputError(f"{run} has one size, and this needs two or more: run the scan again with another --size")


def validate(run: PathLike, *, method: str = "hmf") -> pd.DataFrame:
    """Each point's |m| against theory: the `residual` in error bars, and a `verdict`."""
    manifest, samples = load(run)
    table = comparison.compare(estimate(samples).table, manifest.system.network, manifest.system.activation, method)
    verdicts, counts = np.unique(table["verdict"], return_counts=True)
    log.info("Of %d points, %s.", len(table), "; ".join(f"{n} × {verdict}" for verdict, n in zip(verdicts, counts)))
    return table
