"""The figures that a run allows."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.analysis.points import POINT
from gpu_nmmv.api import records, tables
from gpu_nmmv.errors import InputError, choice, listed, place
from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.plots import observables, phases, recordings, style
from gpu_nmmv.store.folder import Folder, PathLike
from gpu_nmmv.store.manifest import Manifest
from gpu_nmmv.store.samples import read_recorded
from gpu_nmmv.theory import predict

FORMATS = ("png", "pdf", "svg")


def plot(
    run: PathLike,
    *,
    kinds: str | Iterable[str] | None = None,
    out: PathLike | None = None,
    image_format: str = "png",
) -> dict[str, Figure]:
    """Matplotlib figures by kind: all that the run allows, or those in `kinds`. With `out`, also saved there.

    The kinds are phase-diagram, boundary, magnetization, binder, susceptibility, collapse, trace, ages
    and snapshots.
    """
    choice("image format", image_format, FORMATS)
    out = None if out is None else place("out", out)
    makers = _makers(run)
    wanted = makers if kinds is None else listed("kinds", kinds)
    figures = {}
    for kind in [choice("figure", kind, makers) for kind in wanted]:
        needs, make = makers[kind]
        if (figure := make()) is not None:
            figures[kind] = figure
        elif kinds is not None:
            raise InputError(f"{run} allows no {kind} figure: that needs {needs}")
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        for kind, figure in figures.items():
            style.save(figure, Path(out, f"{kind}.{image_format}"))
    return figures


def _makers(run: PathLike) -> dict[str, tuple[str, Callable[[], Figure | None]]]:
    """For each kind, what it needs, and a function that draws it or returns None."""
    manifest, samples = tables.load(run)
    system = manifest.system
    points = tables.point_table(manifest, samples.longest(["size", "beta"]))
    several = len(manifest.sizes) > 1
    critical = tables.critical_table(manifest, samples)
    many_betas, theory_line = (
        len(critical) > 1,
        cache(partial(_critical_line, manifest, critical["beta"].to_numpy())),
    )

    def diagram() -> Figure | None:
        largest = tables.point_table(manifest, samples) if manifest.search else points
        largest = largest[largest["size"] == largest["size"].max()]
        return (
            phases.heat_map(largest, critical, theory_line()) if many_betas and largest["noise"].nunique() > 1 else None
        )

    def collapse() -> Figure | None:
        scaled = tables.scaling_table(manifest, samples, collapse=True) if several else ()
        return observables.collapse(scaled, "L" if system.network.lattice else "N") if len(scaled) else None

    def recorded(what: str, draw: Callable[[pd.DataFrame], Figure]) -> Figure | None:
        if what not in system.record:
            return None
        folder = Folder.open(run)
        replicas = read_recorded(folder, what)
        replicas = replicas[replicas["size"] == replicas["size"].max()]
        shown = style.some(replicas["beta"], 3), style.some(replicas["noise"], 4)
        replicas = replicas[replicas["beta"].isin(shown[0]) & replicas["noise"].isin(shown[1])]
        return draw(records.expand(folder, replicas if what == "ages" else replicas.drop_duplicates(POINT), what))

    lattice = system.network.lattice
    found = many_betas and critical["f_c"].notna().any()
    return {
        "phase-diagram": ("two or more values of beta and of the noise", diagram),
        "boundary": (
            "f_c at two or more values of beta",
            lambda: phases.boundary(critical, theory_line()) if found else None,
        ),
        "magnetization": (
            "",
            lambda: observables.magnetization(points, _magnetization_lines(manifest, points)),
        ),
        "binder": ("", lambda: observables.against_noise(points, "binder", critical if several else None)),
        "susceptibility": (
            "",
            lambda: observables.against_noise(points, "chi", critical if isinstance(system.network, Fixed) else None),
        ),
        "collapse": ("a Binder crossing with three or more points near it", collapse),
        "trace": ("--record trace", lambda: recorded("trace", recordings.traces)),
        "ages": ("--record ages", lambda: recorded("ages", recordings.ages)),
        "snapshots": (
            "a lattice and --record spins",
            lambda: recorded("spins", partial(recordings.snapshots, lattice=lattice)) if lattice else None,
        ),
    }


def _critical_line(manifest: Manifest, betas: np.ndarray) -> pd.DataFrame | None:
    system = manifest.system
    if system.network.lattice:
        return None
    if system.activation.name != CUSTOM:
        above = betas[betas > 0]
        betas = np.union1d(betas, np.r_[np.geomspace(above[0], above[-1], 60), np.linspace(betas[0], above[0], 10)])
    degrees = system.network.degrees(manifest.sizes[-1])
    return pd.DataFrame({"beta": betas, "f_c": [predict.hmf_critical(degrees, system.activation, b) for b in betas]})


def _magnetization_lines(manifest: Manifest, points: pd.DataFrame) -> pd.DataFrame | None:
    system, size = manifest.system, manifest.sizes[-1]
    if system.network.lattice:
        return None
    ranges = points[points["beta"].isin(style.some(points["beta"]))].groupby("beta")["noise"].agg(["min", "max"])
    lines = pd.concat(
        pd.DataFrame({"size": size, "beta": beta, "noise": np.linspace(low, high, 300)})
        for beta, low, high in ranges.itertuples()
    )
    return lines.assign(m=predict.at_points(lines, {size: system.network.degrees(size)}, system.activation, "hmf"))
