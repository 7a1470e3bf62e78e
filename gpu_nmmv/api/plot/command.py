"""The figures that a run allows."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.api.common.members import each_member, members_of
from gpu_nmmv.api.common.reading import Reading, warn_of_flags
from gpu_nmmv.api.common.scanning import where_to_look
from gpu_nmmv.api.plot.heat_map import HEAT_MAP_NEEDS, heat_map_of
from gpu_nmmv.api.plot.members import Makers, study_makers
from gpu_nmmv.api.plot.observed import observed_makers
from gpu_nmmv.api.plot.theory_lines import critical_lines, magnetization_lines
from gpu_nmmv.api.recorded import expand
from gpu_nmmv.criticality.tables.critical_rows import verdict_row
from gpu_nmmv.criticality.tables.tricritical import with_tricritical_points
from gpu_nmmv.criticality.transition import FEWEST_SCALING_SIZES
from gpu_nmmv.criticality.verdicts.case import Case
from gpu_nmmv.criticality.verdicts.verdict import Method
from gpu_nmmv.errors import InputError, checked_choice, checked_list, checked_path
from gpu_nmmv.log import log, with_progress_bar, without_repeated_messages
from gpu_nmmv.plots import equation_of_state_figure as state_plots
from gpu_nmmv.plots import phase_boundary, recordings, scaling_figures, stationary, style
from gpu_nmmv.runs.store.folder import PathLike
from gpu_nmmv.runs.store.samples import read_recorded
from gpu_nmmv.stats.points import POINT
from gpu_nmmv.theory.optional import limited_theory

FORMATS = ("png", "pdf", "svg")


@limited_theory()
@without_repeated_messages()
def draw_figures(
    run: Path,
    *,
    kinds: str | Iterable[str] | None = None,
    out: PathLike | None = None,
    image_format: str = "png",
) -> dict[str, Figure]:
    """Matplotlib figures by kind: all that the run allows, or those in `kinds`. With `out`, also saved there.

    The kinds are phase-diagram, heat-map, boundary, magnetization, binder, susceptibility, extrapolation,
    equation-of-state, hysteresis, collapse, trace, ages, snapshots, observed-NAME and observed-by_node-degree. A study
    has phase-diagram, heat-map, against-SETTING, magnetization and observed-NAME, which compare its members. A run in
    time also has final-NAME, map-NAME and snapshots-in-time, and gets figures of time averages if they are named or
    have settled.
    """
    checked_choice("image format", image_format, FORMATS)
    out = None if out is None else checked_path("out", out)
    members = members_of(run)
    readings = each_member(members, Reading)
    makers = study_makers(readings) if readings[0][0] else _makers(readings[0][1])
    watched = observed_makers(readings)
    if not readings[0][0]:
        watched = _recorded_makers(readings[0][1]) | watched
    usual = watched if all(reading.only_in_time for _, reading in readings) else makers | watched
    makers, figures = makers | watched, {}
    for kind in [
        checked_choice("figure", kind, makers) for kind in (usual if kinds is None else checked_list("kinds", kinds))
    ]:
        needs, make = makers[kind]
        if (figure := make()) is not None:
            figures[kind] = style.with_noise_renamed(figure, {each.system.rule.noise for _, each in readings})
        elif kinds is not None:
            raise InputError(f"this run allows no {kind} figure: that needs {needs}")
    if not figures and kinds is None and readings[0][1].manifest.in_time:
        log.warning("This run in time has nothing to draw: %s.", where_to_look(readings[0][1].system))
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        for kind, figure in with_progress_bar(figures.items(), "Drawing"):
            style.save(figure, Path(out, f"{kind}.{image_format}"))
    return figures


def _makers(reading: Reading) -> Makers:
    manifest, system, points = reading.manifest, reading.system, reading.final.table
    several, critical = len(manifest.sizes) > 1, with_tricritical_points(reading.critical_to_draw())
    found = len(critical) > 1 and (critical["f_c"].notna().any() or len(style.discontinuous_rows(critical)))
    theory_line = cache(lambda: critical_lines([manifest], critical["beta"].to_numpy())[0])
    shown = points[points["beta"].isin(style.values_to_show(points["beta"]))]
    if not reading.only_in_time:
        warn_of_flags(points[(points["noise"] > 0) | (points["flag"] != "frozen")], "points in these figures")

    def cases() -> list[Case]:
        return reading.cases if several or manifest.search else []

    def heat_map() -> Figure | None:
        return heat_map_of([({}, reading)], lambda: critical, lambda *_: theory_line())

    def boundary(draw: Callable[..., Figure]) -> Figure | None:
        return style.with_flag_warning(draw(critical, theory_line()), critical, "values of $f_c$") if found else None

    def against_noise(observable: str, marked: bool) -> Figure:
        return style.with_flag_warning(stationary.against_noise(shown, observable, critical if marked else None), shown)

    def extrapolation() -> Figure | None:
        fitted = {
            each.transition.beta: each
            for each in cases()
            if len(each.transition.pseudocritical_points) >= FEWEST_SCALING_SIZES
        }
        chosen = [fitted[beta] for beta in style.values_to_show(pd.Series(list(fitted)))] if fitted else []
        rows = pd.DataFrame([verdict_row(each, each.scaling_verdict) for each in chosen])
        what = (
            "values by the ladder alone"
            if any(each.transition.equation_of_state for each in chosen)
            else "values of $f_c$"
        )
        return style.with_flag_warning(scaling_figures.extrapolation(chosen, rows), rows, what) if chosen else None

    def equation_of_state() -> Figure | None:
        fits = {
            each.transition.beta: (state.deep_order_fits if each.verdict.has_jump_ends else state.f_c_fits).best
            for each in cases()
            if (state := each.equation_of_state) and each.verdict.method is Method.EQUATION_OF_STATE
        }
        if not fits:
            return None
        fits = {beta: fits[beta] for beta in style.values_to_show(pd.Series(list(fits)))}
        rows = critical[critical["beta"].isin(fits)]
        return style.with_flag_warning(state_plots.equation_of_state(fits, rows), rows, "values of $f_c$")

    def hysteresis() -> Figure | None:
        rows = style.discontinuous_rows(critical)
        rows = rows[rows["beta"].isin(style.values_to_show(rows["beta"]))] if len(rows) else rows
        found = {
            each.transition.beta: each.transition.hysteresis_runs[-1]
            for each in cases()
            if each.transition.hysteresis_runs
        }
        rows = rows[rows["beta"].isin(found)]
        return stationary.hysteresis(found, rows) if len(rows) else None

    def collapse() -> Figure | None:
        scaled = reading.collapse() if several else ()
        return (
            style.with_flag_warning(scaling_figures.collapse(scaled, reading.exponents), scaled)
            if len(scaled)
            else None
        )

    return {
        "phase-diagram": (
            "two or more values of beta and of the noise",
            lambda: boundary(partial(phase_boundary.diagram, max_noise=system.rule.axis.upper_end)) or heat_map(),
        ),
        "heat-map": (HEAT_MAP_NEEDS, heat_map),
        "boundary": ("f_c at two or more values of beta", lambda: boundary(phase_boundary.boundary)),
        "magnetization": (
            "",
            lambda: style.with_flag_warning(
                stationary.magnetization(shown, magnetization_lines(manifest, shown)), shown
            ),
        ),
        "binder": ("", lambda: against_noise("binder", several)),
        "susceptibility": ("", lambda: against_noise("chi", reading.fixed)),
        "extrapolation": ("three or more sizes with points near f_c", extrapolation),
        "equation-of-state": ("an f_c from the equation of state", equation_of_state),
        "hysteresis": ("a phase diagram that found a discontinuous transition from two starts", hysteresis),
        "collapse": ("a Binder crossing with three or more points near it", collapse),
    }


def _recorded_makers(reading: Reading) -> Makers:
    system = reading.system

    def recorded(what: str, draw: Callable[[pd.DataFrame], Figure]) -> Figure | None:
        if what not in system.record:
            return None
        folder = reading.folder
        replicas = read_recorded(folder, what)
        replicas = replicas[replicas["size"] == replicas["size"].max()]
        shown = style.values_to_show(replicas["beta"], 3), style.values_to_show(replicas["noise"], 4)
        replicas = replicas[replicas["beta"].isin(shown[0]) & replicas["noise"].isin(shown[1])]
        return draw(expand(folder, replicas if what == "ages" else replicas.drop_duplicates(POINT), what))

    lattice = system.network.lattice
    return {
        "trace": ("--record trace", lambda: recorded("trace", recordings.traces)),
        "ages": ("--record ages", lambda: recorded("ages", recordings.ages)),
        "snapshots": (
            "a lattice and --record spins",
            lambda: recorded("spins", partial(recordings.snapshots, lattice=lattice)) if lattice else None,
        ),
    }
