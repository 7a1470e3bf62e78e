"""A run as its tables and figures need it, with everything estimated once."""

import math
import time
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.criticality.exponents import scaling_dimension
from gpu_nmmv.criticality.search.magnetization_map import map_samples
from gpu_nmmv.criticality.search.manifest_entry import search_outcomes
from gpu_nmmv.criticality.search.stages.findings import Finding
from gpu_nmmv.criticality.search.stages.interface import SearchTarget
from gpu_nmmv.criticality.tables import exponent_rows
from gpu_nmmv.criticality.tables.critical_rows import limit_row, peak_row, unmeasured_row
from gpu_nmmv.criticality.tables.flags import doubtful_rows, join_notes
from gpu_nmmv.criticality.tables.tricritical import (
    TricriticalPoint,
    setting_columns,
    tricritical_columns,
    with_tricritical_points,
)
from gpu_nmmv.criticality.transition import Transition, points_for_scaling
from gpu_nmmv.criticality.universality import AUTOMATIC
from gpu_nmmv.criticality.verdicts.case import Case
from gpu_nmmv.criticality.verdicts.gathering import Cases, EvidenceCache
from gpu_nmmv.criticality.verdicts.verdict import COEXISTENCE_ESTIMATOR, LIMIT_ESTIMATOR, Method, error_of_ends
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log, with_progress_bar
from gpu_nmmv.machine import one_blas_thread
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.networks.member_labels import format_labels
from gpu_nmmv.networks.network import FixedNetwork, Network
from gpu_nmmv.runs.execute.scanning import warn_of_cap
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.manifest import Manifest
from gpu_nmmv.runs.store.observed import read_observed
from gpu_nmmv.runs.store.progress import pending
from gpu_nmmv.runs.store.samples import STARTS, Samples, read_samples
from gpu_nmmv.stats import age_cap, rare
from gpu_nmmv.stats.points import POINT, Points, estimate, in_time
from gpu_nmmv.stats.quality import CAPPED
from gpu_nmmv.text import format_with_error
from gpu_nmmv.theory.optional import optional_theory

ATTEMPTS = 3
"""To read a run whose tables a running scan keeps replacing."""


class Reading:
    def __init__(
        self, run: Any, declared: str | None = None, known_partial: bool = False, deadline: float = math.inf
    ) -> None:
        """`declared` is a universality class, in place of the one that a search was given.

        After the `deadline`, on `time.monotonic`, no further β is fitted.
        """
        self._deadline = deadline
        for attempt in range(ATTEMPTS):
            try:
                self.folder = Folder.open(run)
                self.samples = read_samples(self.folder)
                break
            except FileNotFoundError:
                if attempt == ATTEMPTS - 1:
                    raise
        self.manifest = manifest = self.folder.manifest
        self.system, self.fixed = manifest.system, isinstance(manifest.system.network, FixedNetwork)
        self.aim = SearchTarget.from_stored(manifest.search) if manifest.search else None
        self._declared = declared or (self.aim.universality if self.aim else AUTOMATIC)
        check_declarable(self.system.network, self._declared)
        unfinished = manifest.searching or manifest.mapping
        if not known_partial and (unfinished or any(pending(self.folder, manifest.blocks, manifest.wanted))):
            log.warning("%s is a partial run: `nmmv status` shows how far it is, and `nmmv resume` carries on.", run)
        capped = self.samples.replicas["beta"][self.samples.replicas["oldest"] == AGE_CAP].unique()
        warn_of_cap(self.system, capped.tolist())

    @cached_property
    def points(self) -> Points:
        """With a search's early trials. The points of a test for coexistence say their `start`."""
        starts = self.samples.replicas["start"].to_numpy()
        if not starts.any():
            points = estimate(self.samples)
            points = age_cap.with_cap_flags(in_time(points) if self.manifest.in_time else points, self.system)
            return rare.with_outcome_flags(points, self.system)
        each = {STARTS[start]: estimate(self.samples.where(starts == start)) for start in np.unique(starts)}
        tables = [points.table.assign(start=start or self.system.start) for start, points in each.items()]
        return age_cap.with_cap_flags(Points(pd.concat(tables, ignore_index=True), [], [], searched=True), self.system)

    @cached_property
    def map_samples(self) -> Samples | None:
        return map_samples(self.folder)

    @cached_property
    def map_points(self) -> pd.DataFrame | None:
        """The table of the points of a phase diagram's map, if it has any."""
        return age_cap.with_cap_flags(estimate(self.map_samples), self.system).table if self.map_samples else None

    @cached_property
    def observed_sums(self) -> pd.DataFrame:
        return read_observed(self.folder)

    @cached_property
    def final(self) -> Points:
        return (
            age_cap.with_cap_flags(points_for_scaling(self.samples), self.system)
            if self.manifest.search
            else self.points
        )

    @cached_property
    def cases(self) -> list[Case]:
        """For each β that has results, as far as there is time."""
        cases = Cases(EvidenceCache(self.folder, self._declared), lambda: self.samples, lambda: self.final)
        found: list[Case] = []
        for beta in with_progress_bar(np.unique(self.final.table["beta"]).tolist(), "Gathering"):
            if found and time.monotonic() > self._deadline:
                break
            found.append(cases.at(beta))
            if math.isfinite(self._deadline) and not self.fixed:
                with one_blas_thread():
                    _ = found[-1].verdict  # the fits take most of the time, so they are made before the next check
        return found

    @property
    def transitions(self) -> list[Transition]:
        return [each.transition for each in self.cases]

    @property
    def only_in_time(self) -> bool:
        """Whether it is a run in time, none of whose points has settled."""
        return self.manifest.in_time and not (self.points.table["flag"] == "ok").any()

    def critical(self, estimator: str = "limit") -> pd.DataFrame:
        with one_blas_thread():
            cases = with_progress_bar(self.cases, "Fitting")
            rows = [peak_row(each) if self.fixed else limit_row(each, estimator) for each in cases]
        if self.manifest.search:  # its equation of state and its runs from two starts are not among the final points
            replicas = self.samples.replicas
            capped = set(replicas["beta"][age_cap.changed_by_cap(replicas, self.system)])
            for row in (row for row in rows if row["beta"] in capped and row["flag"] != CAPPED):
                row |= {"flag": CAPPED, "note": join_notes(age_cap.REMEDY, row["note"])}
        late = np.unique(self.final.table["beta"]).tolist()[len(rows) :]
        rows += [unmeasured_row(beta, "the budget left no time to fit it: `nmmv critical` does") for beta in late]
        return table_of(rows, self.manifest, self._deadline)

    def critical_to_draw(self) -> pd.DataFrame:
        """One size of a family gives no f_c, so it is spared the theory that a verdict would ask for."""
        if self.fixed or self.manifest.search or len(self.manifest.sizes) > 1:
            return self.critical()
        betas = np.unique(self.final.table["beta"]).tolist()
        return pd.DataFrame([unmeasured_row(beta) for beta in betas]).assign(flag="ok")

    @cached_property
    def dimension(self) -> int:
        """One for all β, so a declared class gives its own only if it holds for all."""
        return min(scaling_dimension(self.system.network, each.universality) for each in self.transitions)

    @cached_property
    def exponents(self) -> pd.DataFrame:
        return exponent_rows.exponent_table(self.cases, self.dimension)

    def collapse(self) -> pd.DataFrame:
        return exponent_rows.collapse_table(self.final.table, self.exponents, self.dimension)

    def need_sizes(self) -> None:
        if self.fixed:
            raise InputError(
                f"{self.folder.path} is of one fixed graph, which has no Binder crossing and no finite-size scaling"
            )
        if len(self.manifest.sizes) < 2 and not self.manifest.search:
            raise InputError(
                f"{self.folder.path} has one size, and this needs two or more: run the scan again with another --size"
            )


def check_declarable(network: Network, declared: str) -> None:
    if declared != AUTOMATIC and isinstance(network, FixedNetwork):
        raise InputError("one fixed graph has no universality class: that needs a family of sizes")


def table_of(rows: list[dict[str, Any]], manifest: Manifest, deadline: float = math.inf) -> pd.DataFrame:
    """The table of f_c, with theory beside it. A search has a row for every β, and says how it stands there."""
    standing, measured = search_outcomes(manifest) if manifest.search else {}, {row["beta"] for row in rows}
    waiting = [unmeasured_row(beta) for beta in standing if beta not in measured]
    table = pd.DataFrame([*rows, *waiting]).sort_values("beta", kind="stable", ignore_index=True)
    of_theory = [_hmf_critical(manifest, beta) if time.monotonic() < deadline else np.nan for beta in table["beta"]]
    table.insert(3, "hmf_f_c", of_theory)
    table.attrs["lattice"] = manifest.system.network.dimension > 0
    for name in reversed([name for name in table if name.startswith(("f_low", "f_high"))]):
        table.insert(3, name, table.pop(name))
    if "method" in table:
        table["method"] = table["method"].fillna(
            table["estimator"].replace(LIMIT_ESTIMATOR, Method.FINITE_SIZE_SCALING.value)
        )
    if manifest.search:
        aim = SearchTarget.from_stored(manifest.search)
        said = [_outcome(row, aim, *standing[row["beta"]]) for row in table.to_dict("records")]
        table.insert(table.columns.get_loc("note"), "outcome", [outcome for outcome, _ in said])
        table["note"] = [note for _, note in said]
    return table


def _hmf_critical(manifest: Manifest, beta: float) -> float:
    if not manifest.sizes:
        return np.nan
    return optional_theory(
        lambda: manifest.system.theory(manifest.sizes[-1], beta).hmf_critical_noise(), np.nan, "values of f_c"
    )


def _outcome(row: dict[Any, Any], aim: SearchTarget, ending: Finding | None, words: str) -> tuple[str, str]:
    """A row's outcome and its note. The tolerance counts as reached only if the row's own errors meet it."""
    error = row["f_c_err"]
    if row.get("estimator") == COEXISTENCE_ESTIMATOR:
        error = error_of_ends(row["f_low"], row["f_low_err"], row["f_high_err"])
    if ending is not Finding.REACHED or error <= aim.tolerance or row["estimator"] == Method.NONE.value:
        return words, row["note"]
    if aim.sizes and row.get("f_c_crossing_err", np.inf) <= aim.tolerance:
        crossing = format_with_error(row["f_c_crossing"], row["f_c_crossing_err"])
        why = (
            f"the tolerance of {aim.tolerance:g} is met by the plain crossing, {crossing}, and not by this f_c:"
            " leave the sizes out to have it met at infinite size"
        )
        return "only the crossing is within the tolerance", join_notes(why, row["note"])
    why = f"the search ended within its tolerance of {aim.tolerance:g}, but by another estimate than this"
    return "ended on another estimate", join_notes(why, row["note"])


def tell_tricritical(table: pd.DataFrame) -> pd.DataFrame:
    """A whole table of f_c with its tricritical points, which are also announced."""
    table = with_tricritical_points(table)
    settings = setting_columns(table)
    for along in (name for name in settings if tricritical_columns(name)[0] in table):
        others = [name for name in settings if name != along and table[name].nunique() > 1]
        for row in table[[*others, *tricritical_columns(along)]].dropna().drop_duplicates().to_dict("records"):
            point = TricriticalPoint(*(row[name] for name in tricritical_columns(along)))
            log.info(
                "A tricritical point lies at %s = %s and noise %s%s.",
                along,
                format_with_error(point.setting, point.setting_err),
                format_with_error(point.noise, point.noise_err),
                f", for {format_labels({name: row[name] for name in others})}" if others else "",
            )
    return table


def warn_of_flags(table: pd.DataFrame, what: str) -> pd.DataFrame:
    if flagged := len(doubtful_rows(table)) if "flag" in table else 0:
        log.warning("%d of %d %s are flagged, and may be wrong beyond their errors.", flagged, len(table), what)
    return table


def whereabouts(table: pd.DataFrame, row: pd.Series, *more: str) -> str:
    """A row's member and point, in words."""
    names = [*table.columns[: table.attrs.get("varied", 0)], *POINT, *more]
    return ", ".join(
        f"{name} {row[name]:g}" if isinstance(row[name], float) else f"{name} {row[name]}" for name in names
    )
