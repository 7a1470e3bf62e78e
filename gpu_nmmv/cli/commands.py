"""The commands."""

import sys
from typing import Any

import click

import gpu_nmmv
from gpu_nmmv.cli import options as o
from gpu_nmmv.cli.output import reporting, show
from gpu_nmmv.errors import InputError, checked_path
from gpu_nmmv.settings import ExecutionOptions, HardwareOptions, ModelOptions, RandomnessOptions, SizeOptions

_SYSTEM = o.flags(SizeOptions, ModelOptions, "beta")
_LONG_RUNS = o.flags("keep_state", "shard", "max_time")


class _Reporting(o.Command, click.Group):
    command_class, group_class = o.Command, type

    def invoke(self, ctx: click.Context) -> Any:
        with reporting():
            return super().invoke(ctx)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value not in (None, ())}


@click.group(cls=_Reporting, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(gpu_nmmv.__version__, message="gpu-nmmv %(version)s")
def nmmv() -> None:
    """Simulate the majority-vote model and other two-state rules with aging, exactly and fast."""


@nmmv.command(
    epilog="nmmv scan --network rr:k=20 --size 500,2000 --beta 0.2 --noise 0.40:0.46:16 --out runs/scan\n"
    "nmmv scan --network er:k=4 --size 2000 --rule watts:t=0.18 --regime standard --noise 0 --start adopters=10"
    " --burn-in 0 --sweeps 100 --realizations 100 --observe adopters,cascade:0.1 --out runs/cascade\n"
    "nmmv scan --config scan.toml --dry-run"
)
@o.flags("network", _SYSTEM, "noise", "realizations", "repeats", "burn_in", "sweeps", "bin_sweeps", RandomnessOptions)
@o.flags("observe", "average", "observe_at", "observe_every", "snapshots_at", "record", "vary", "out")
@o.value("--config", "FILE", "Read options from a TOML file; flags override it.", heading="Running")
@o.flags("dry_run", _LONG_RUNS, ExecutionOptions, o.FORMAT)
def scan(output: str, config: str | None, **flags: Any) -> None:
    """Simulate a grid of beta, noise and size. Run it again to resume or extend."""
    stored, flags = gpu_nmmv.read_config(config) if config else {}, _given(flags)
    for flag, overridden in {"size": ["side"], "side": ["size"], "regime": ["nu0", "nu_inf"]}.items():
        stored = {name: value for name, value in stored.items() if not (flag in flags and name in overridden)}
    if "members" in stored:
        replaced = set(flags) | ({"size"} if "side" in flags else set())
        replaced -= set(stored.get("vary", ()))
        stored["members"] = [
            {key: member[key] for key in member if key not in replaced} for member in stored["members"]
        ]
    settings = stored | flags
    needed = ("noise", "out") if "vary" in settings else ("network", "noise", "out")
    if missing := [f"--{name}" for name in needed if name not in settings]:
        raise InputError(f"missing {', '.join(missing)}")
    show(gpu_nmmv.scan(**settings), output)


@nmmv.command(
    "phase-diagram",
    epilog="nmmv phase-diagram --network rr:k=20 --beta 0.02:2:7:log --map 0.3:0.48:32 --out runs/diagram\n"
    "nmmv phase-diagram --network square --regime standard --exponents 0.1 --budget 10m --out runs/square\n"
    "nmmv phase-diagram --network er --vary k=4,8,16 --beta 0.2 --out runs/degrees",
)
@o.flags("network", _SYSTEM, "tolerance", "map", "exponents", "universality", "estimator", RandomnessOptions, "vary")
@o.flags(o.flag("out", required=True), o.flag("budget", "--max-time"), ExecutionOptions, o.FORMAT)
def phase_diagram(output: str, **flags: Any) -> None:
    """Find f_c(beta) to a tolerance, choosing sizes, noise and run lengths itself."""
    show(gpu_nmmv.phase_diagram(**_given(flags)), output)


def _table_command(path: str, text: str, *options: Any, group: click.Group = nmmv) -> None:
    """A command that hands its options to the public function at `path` and prints the result."""

    def command(output: str, **flags: Any) -> None:
        function: Any = gpu_nmmv
        for step in path.split("."):
            function = getattr(function, step)
        show(function(**_given(flags)), output)

    name = path.rpartition(".")[2].replace("_", "-")
    group.command(name, help=text)(o.flags(*options, o.FORMAT)(command))


_table_command(
    "results", "Each point's observables with errors, beside mean-field theory.",
    o.RUN, o.switch("--replicas", "A row for each replica."),
)  # fmt: skip
_table_command(
    "critical", "f_c(beta) at infinite size, or a fixed graph's susceptibility peak.",
    o.RUN, "estimator", "universality", o.switch("--pairs", "The crossing of every pair of sizes."),
)  # fmt: skip
_table_command(
    "scaling",
    "Finite-size exponents, at a fixed Binder cumulant.",
    o.RUN,
    "universality",
    o.switch("--collapse", "The rescaled points."),
)
_table_command(
    "recorded",
    "What a scan kept with --record or --snapshots-at. WHAT is trace, ages, spins or snapshots.",
    o.RUN,
    click.argument("what"),
)
_table_command(
    "observed", "What a scan observed or averaged, with errors; NAME picks one, such as a distribution.",
    o.RUN, click.argument("name", required=False),
    o.value("--slope", "FROM:TO", "Instead, the exponent of a power of the time, fitted between these sweeps."),
    o.switch("--realizations", "A row for each realization, without errors."),
)  # fmt: skip
_table_command("status", "How far a run is. Checks every file.", o.RUN)
_table_command("resume", "Finish a run from its folder alone.", o.RUN, _LONG_RUNS, ExecutionOptions)
_table_command("withdraw", "Take back the unfinished work of a scan, and keep what is finished.", o.RUN)
_table_command(
    "merge", "Gather shards into one run folder.",
    click.argument("runs", nargs=-1, required=True), o.value("--out", "FOLDER", "The merged run.", required=True),
)  # fmt: skip
_table_command(
    "network", "Counts, degrees and the predicted f_c of a network.",
    click.argument("network", metavar="SPEC"), _SYSTEM, "seed",
    o.value("--realization", "N", "Which of a scan's graphs (default 0)."),
    o.value("--export", "FILE", "Write it as .mtx, .graphml, .net, .csv, .npz, or else a plain edge list."),
)  # fmt: skip
_table_command(
    "bench", "Measure attempted updates per second.",
    "network", _SYSTEM, o.value("--replicas", "N", "Replicas on each realization (default 64)."),
    o.value("--realizations", "N", "Default: enough to fill the backend."),
    o.value("--seconds", "S", "How long to measure (default 3)."), "draws", HardwareOptions,
)  # fmt: skip


@nmmv.command()
@o.flags(o.RUN, "method", o.FORMAT)
def validate(output: str, **flags: Any) -> None:
    """Simulation against theory, point by point, and which theory is closest. It fails if a point disagrees."""
    table = gpu_nmmv.validate(**_given(flags))
    show(table, output)
    if table["verdict"].str.startswith("disagrees").any():
        sys.exit(1)


@nmmv.group()
def theory() -> None:
    """Mean-field predictions, without simulation."""


_CASE, _NOISE = o.flags("network", _SYSTEM, "vary"), o.flag("noise", required=True)
for _name, _text, *_options in [
    ("magnetization", "The stationary m.", _CASE, _NOISE, "method"),
    ("critical", "The critical noise f_c, and G, the factor that aging sets in 1/2 - f_c.", _CASE, "method", "seed"),
    ("optimum", "The beta that moves f_c the most.", _CASE, "method"),
    ("by_degree", "The stationary m of each degree.", _CASE, _NOISE),
    ("ages", "The stationary age distribution.", _CASE, _NOISE, o.value("--max-age", "N", "Default 200.")),
    (
        "relaxation", "m(t) from the rate equations.", _CASE, _NOISE,
        o.value("--time", "VALUES", "In sweeps.", required=True), o.value("--m0", "M", "Initial m (default 1)."),
    ),
]:  # fmt: skip
    _table_command(f"theory.{_name}", str(_text), *_options, group=theory)


@nmmv.command()
@o.RUN
@click.option("--kind", "kinds", metavar="NAMES", help="Only these figures, separated by commas.")
@click.option("--format", "image_format", metavar="png|pdf|svg", default="png", help="Default png.")
@o.value("--out", "FOLDER", "Where to put them (default: RUN/figures).")
def plot(run: str, kinds: str | None, image_format: str, out: str | None) -> None:
    """Draw every figure that a run allows, and list the files."""
    folder = checked_path("out", out) if out else checked_path("run", run) / "figures"
    for kind in gpu_nmmv.plot(run, kinds=kinds, out=folder, image_format=image_format):
        click.echo(folder / f"{kind}.{image_format}")


@nmmv.command()
@o.RUN
def config(run: str) -> None:
    """Print the TOML file that reproduces a scan."""
    click.echo(gpu_nmmv.config(run), nl=False)


@nmmv.command()
@o.value("--backend", "NAME", "cuda: also fail if there is no GPU. cpu: look for none. The default is auto.")
@o.FORMAT
def doctor(output: str, backend: str | None) -> None:
    """Check each backend and GPU, for a report to paste into a bug. Exits 1 if one is wrong."""
    from gpu_nmmv.api.doctor import run_checks, table_of_checks

    found = []
    for item, status, detail in run_checks(backend or "auto"):
        found.append((item, status, detail))
        if output == "table":
            click.echo(f"{item:<22} {status:<12} {detail}")
    if output != "table":
        show(table_of_checks(found), output)
    if any(status == "FAILED" for _, status, _ in found):
        raise SystemExit(1)
