"""A run as its tables and figures need it, with everything estimated once."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.analysis import scaling
from gpu_nmmv.analysis.boundary import BY_LADDER, LIMIT, Transition, final_points
from gpu_nmmv.analysis.points import Points, estimate
from gpu_nmmv.analysis.series import Shelf
from gpu_nmmv.analysis.universality import universality
from gpu_nmmv.errors import InputError
from gpu_nmmv.execute.scanning import warn_of_cap
from gpu_nmmv.log import log, slow
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.search.rounds import outcomes
from gpu_nmmv.store.folder import Folder
from gpu_nmmv.store.manifest import Manifest
from gpu_nmmv.store.progress import pending
from gpu_nmmv.store.samples import read_samples
from gpu_nmmv.theory import predict

ATTEMPTS = 3
"""To read a run whose tables a running scan keeps replacing."""


class Reading:
    def __init__(self, run: Any) -> None:
        for attempt in range(ATTEMPTS):
            try:
                self.folder = Folder.open(run)
                self.samples = read_samples(self.folder)
                break
            except FileNotFoundError:
                if attempt == ATTEMPTS - 1:
                    raise
        self.manifest = manifest = self.folder.manifest
        self.system, self.fixed = manifest.system, isinstance(manifest.system.network, Fixed)
        self.dimension = manifest.system.network.lattice.dimension if manifest.system.network.lattice else 1
        if manifest.searching or any(pending(self.folder, manifest.blocks, manifest.wanted)):
            log.warning("%s is a partial run: `nmmv status` shows how far it is, and `nmmv resume` carries on.", run)
        capped = self.samples.replicas["beta"][self.samples.replicas["oldest"] == AGE_CAP].unique()
        warn_of_cap(self.system, capped.tolist())

    @cached_property
    def points(self) -> Points:
        """With a search's early trials."""
        return estimate(self.samples)

    @cached_property
    def final(self) -> Points:
        return final_points(self.samples) if self.manifest.search else self.points

    @cached_property
    def transitions(self) -> list[Transition]:
        system, betas = self.system, np.unique(self.final.table["beta"]).tolist()
        sizes, shelf = self.final.table.groupby("beta")["size"].max(), Shelf(self.folder)
        kinds = [universality(system.network, system.activation, beta, sizes[beta]) for beta in betas]
        return [Transition(beta, self.final, kind, shelf.series(beta)) for beta, kind in zip(betas, kinds)]

    def critical(self, estimator: str = "limit") -> pd.DataFrame:
        rows = [each.peak_row() if self.fixed else each.row(estimator) for each in slow(self.transitions, "Fitting")]
        table = with_hmf_critical(pd.DataFrame(rows), self.manifest)
        if "method" in table:
            table["method"] = table["method"].fillna(table["estimator"].replace(LIMIT, BY_LADDER))
        if self.manifest.search:
            table.insert(table.columns.get_loc("note"), "outcome", table["beta"].map(outcomes(self.manifest)))
        return table

    @cached_property
    def exponents(self) -> pd.DataFrame:
        return scaling.exponents(self.transitions, self.dimension)

    def collapse(self) -> pd.DataFrame:
        return scaling.collapse(self.final.table, self.exponents, self.dimension)

    def need_sizes(self) -> None:
        if self.fixed:
            raise InputError(
                f"{self.folder.path} is of one fixed graph, which has no Binder crossing and no finite-size scaling"
            )
        if len(self.manifest.sizes) < 2 and not self.manifest.search:
            raise InputError(
                f"{self.folder.path} has one size, and this needs two or more: run the scan again with another --size"
            )


def with_hmf_critical(table: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    degrees = manifest.system.network.degrees(manifest.sizes[-1])
    table.insert(3, "hmf_f_c", [predict.hmf_critical(degrees, manifest.system.activation, b) for b in table["beta"]])
    table.attrs["lattice"] = manifest.system.network.lattice is not None
    return table


def warn_of_flags(table: pd.DataFrame, what: str) -> pd.DataFrame:
    if flagged := int((table["flag"] != "ok").sum()) if "flag" in table else 0:
        log.warning(
            "%d of %d %s rest on flagged runs, and may be wrong beyond their errors.", flagged, len(table), what
        )
    return table
