"""Regenerate the six figures of Chen et al., and one on the errors of the theories.

Run it again to resume. Runs stay in runs/paper/PRESET; tables and figures go to OUT.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import paper_figures

import gpu_nmmv
from gpu_nmmv import theory

REGIMES = ("aging", "antiaging")
ACTIVATIONS = ("exponential", "linear", "rational", "power-law")
# The scale-free cut-off is that of N = 10⁴ at every size: one that grew with N would move f_c with it.
NETWORKS = ("rr:k=20", "er:k=20", "sf:gamma=3,kmin=10,kmax=100")
SPARSE = ("rr:k=4", "rr:k=10", "rr:k=20", "er:k=6", "sf:gamma=3,kmin=3,kmax=30")
STRONGEST = {"aging": 0.2, "antiaging": 0.04}
SEVEN = "0.003,0.01,0.04,0.2,0.6,2,10"


@dataclass(frozen=True)
class Preset:
    beta: str
    tolerance: float
    sizes: str
    sides: dict[str, str]
    budget: float | None  # seconds for each curve
    sweeps: int  # of figure 1
    fine_sizes: tuple[str, str]  # for the errors of the theories; antiaging is quicker, and needs the larger ones
    fine_tolerance: float
    dip_sides: tuple[str, ...]  # for the square lattice's antiaging minimum


PRESETS = {
    "quick": Preset(
        "0.01,0.2,2", 0.02, "110,440", {"square": "5,10", "cubic": "3,5"}, 5, 300, ("110,440", "110,440"),
        0.01, ("4,8",),
    ),
    "standard": Preset(
        SEVEN, 0.004, "250,1000", {"square": "12,24", "cubic": "6,10"}, 400, 3000,
        ("750,3000", "4000,16000"), 0.0008, ("8,16", "16,32", "24,48"),
    ),
}  # fmt: skip


@dataclass(frozen=True)
class Work:
    preset: Preset
    folder: Path

    def boundary(self, labels: dict[str, Any], **settings: Any) -> pd.DataFrame:
        """One f_c(β). A curve that has used its budget is not given another."""
        name = re.sub(r"[^\w.]+", "-", " ".join(map(str, labels.values())))
        if not (table := self.folder / f"{name}.csv").exists():
            click.echo(name, err=True)
            usual: Any = {"beta": self.preset.beta, "tolerance": self.preset.tolerance, "budget": self.preset.budget}
            found = gpu_nmmv.phase_diagram(out=self.folder / name, progress=False, **usual | labels | settings)
            found.reindex(columns=["beta", "f_c", "f_c_err", "binder_c", "outcome", "note"]).to_csv(table, index=False)
        return pd.read_csv(table).assign(**labels)

    def magnetization(self) -> Iterator[pd.DataFrame]:
        for regime in REGIMES:
            run, sweeps = self.folder / f"magnetization-{regime}", self.preset.sweeps
            model: dict[str, Any] = {"regime": regime, "beta": "0.01,0.04,0.2,1", "noise": "0.03:0.48:16"}
            lengths: dict[str, Any] = {"realizations": 4, "burn_in": sweeps, "sweeps": sweeps, "start": "ordered"}
            gpu_nmmv.scan("rr:k=20", size=10**4, out=run, progress=False, **model, **lengths)
            yield gpu_nmmv.results(run)[["beta", "noise", "abs_m", "abs_m_err", "hmf_m", "flag"]].assign(regime=regime)

    def networks(self) -> Iterator[pd.DataFrame]:
        for network, activation, regime in product(NETWORKS, ACTIVATIONS, REGIMES):
            yield self._beside_theory({"network": network, "activation": activation, "regime": regime})

    def logistic(self) -> Iterator[pd.DataFrame]:
        for a_star, regime in product((0, 1, 5, 10), REGIMES):
            yield self._beside_theory(
                {"network": "rr:k=20", "activation": "logistic", "a_star": a_star, "regime": regime}
            )

    def _beside_theory(self, labels: dict[str, Any]) -> pd.DataFrame:
        table = self.boundary(labels, size=self.preset.sizes)
        predicted = theory.critical(beta=self.preset.beta, **labels)
        return table.assign(hmf_f_c=predicted["f_c"], hmf_f_oscillation=predicted["f_oscillation"])

    def lattices(self) -> Iterator[pd.DataFrame]:
        for (lattice, sides), regime in product(self.preset.sides.items(), (*REGIMES, "standard")):
            beta = 0 if regime == "standard" else self.preset.beta
            yield self.boundary({"network": lattice, "side": sides, "regime": regime}, beta=beta)

    def square_dip(self) -> Iterator[pd.DataFrame]:
        for sides, offset in product(self.preset.dip_sides, (1, 0)):
            labels = {"network": "square", "side": sides, "regime": "antiaging", "age_offset": offset}
            yield self.boundary(labels, beta=0.01, tolerance=self.preset.fine_tolerance)

    def theory_errors(self) -> Iterator[pd.DataFrame]:
        for network, (regime, sizes) in product(SPARSE, zip(REGIMES, self.preset.fine_sizes)):
            model: dict[str, Any] = {"network": network, "regime": regime, "beta": STRONGEST[regime]}
            table = self.boundary(model, size=sizes, tolerance=self.preset.fine_tolerance).assign(size=sizes)
            for method in ("hmf", "qmf", "ame"):
                table[f"{method}_f_c"] = theory.critical(size=sizes.split(",")[-1], method=method, **model)["f_c"]
            yield table


def g_curves() -> Iterator[pd.DataFrame]:
    for regime, least in product(REGIMES, (0.05, 0.1, 0.2, 0.5)):
        table = theory.critical("rr:k=20", beta="1e-4:100:49:log", **_ends(regime, least))
        yield table[["beta", "G"]].assign(regime=regime, least_nu=least)


def optima() -> Iterator[pd.DataFrame]:
    for activation, regime, least in product(ACTIVATIONS, REGIMES, (0.01, 0.02, 0.05, *np.arange(1, 10) / 10)):
        table = theory.optimum(activation=activation, **_ends(regime, least))
        yield table[["beta_m", "delta_G"]].assign(activation=activation, regime=regime, least_nu=least)


def _ends(regime: str, least: float) -> dict[str, Any]:
    return {"regime": regime, "nu_inf" if regime == "aging" else "nu0": least}


@click.command(help=__doc__)
@click.argument("preset", type=click.Choice(list(PRESETS)))
@click.option("--out", type=Path, help="Default: runs/paper/PRESET/figures.")
def main(preset: str, out: Path | None) -> None:
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)  # the tables' own columns carry every warning
    work = Work(PRESETS[preset], Path("runs", "paper", preset))
    out = out or work.folder / "figures"
    out.mkdir(parents=True, exist_ok=True)
    for name, parts, draw in (
        ("1-magnetization", work.magnetization, paper_figures.magnetization),
        ("2-g", g_curves, paper_figures.g_curves),
        ("3-optimum", optima, paper_figures.optima),
        ("4-networks", work.networks, paper_figures.networks),
        ("5-logistic", work.logistic, paper_figures.logistic),
        ("6-lattices", work.lattices, paper_figures.lattices),
        ("7-theory-errors", work.theory_errors, paper_figures.theory_errors),
        ("square-dip", work.square_dip, None),
    ):
        table = pd.concat(parts(), ignore_index=True)
        table.to_csv(out / f"{name}.csv", index=False, float_format="%.6g")
        if draw:
            draw(table).savefig(out / f"{name}.png", dpi=130)
    click.echo(out)


if __name__ == "__main__":
    main()
