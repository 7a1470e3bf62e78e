"""Every setting, declared once. Its flag and help, its TOML key and whether `--vary` takes it all follow from here.

A setting that several functions share is a field of a TypedDict, so that an editor shows it behind `**options`. The
first line of that class's docstring is its heading in `--help`. What a value means is checked where it is used.
This file imports next to nothing, so that `nmmv --help` is instant.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Annotated, Any, TypedDict

Values = str | float | Iterable[float]
Duration = float | str


class Kind(Enum):
    """How a value is written in a TOML file."""

    ANY = auto()  # a number, a list or a text
    TEXT = auto()
    SWITCH = auto()  # its flag takes no value
    EITHER_WAY = auto()  # a switch that also has a flag with `--no-`
    NAMES = auto()  # a list, or a text with commas
    SEVERAL = auto()  # a list or a text, and its flag can be repeated
    TABLES = auto()  # it has no flag


class Varies(Enum):
    """What `--vary` takes for its values."""

    NEVER = auto()
    BY_NAME = auto()
    BY_NUMBER = auto()


@dataclass(frozen=True)
class Setting:
    metavar: str
    help: str
    kind: Kind = Kind.ANY
    varies: Varies = Varies.NEVER
    heading: str = ""


def _switch(text: str, kind: Kind = Kind.SWITCH) -> Setting:
    return Setting("", text, kind)


def _name(metavar: str, text: str) -> Setting:
    """One that can be varied, and is text."""
    return Setting(metavar, text, Kind.TEXT, Varies.BY_NAME)


def _number(metavar: str, text: str) -> Setting:
    """One that can be varied, and is a number."""
    return Setting(metavar, text, varies=Varies.BY_NUMBER)


class SizeOptions(TypedDict, total=False):
    """Network"""

    size: Annotated[Values | None, Setting("VALUES", "Number of nodes, on lattices too.")]
    side: Annotated[Values | None, Setting("VALUES", "Side L of a lattice, instead of --size.")]


class NetworkOptions(TypedDict, total=False):
    """Network"""

    network_format: Annotated[
        str | None,
        Setting("NAME", "Overrule the guess at a file's format, as in gml or edgelist:header=yes.", Kind.TEXT),
    ]
    largest_component: Annotated[bool, _switch("Keep only a file's largest connected component.")]
    direction: Annotated[
        str | None,
        _name("WAY", "along: on a file's edge from a to b, b hears a; against; or both. A directed file needs one."),
    ]
    weights: Annotated[
        str | int | None,
        _name(
            "NAME|auto|none",
            "The column or attribute with a file's weights; auto is weight, or else the third column; none ignores"
            " them. A file with negative weights needs one.",
        ),
    ]
    negative_links: Annotated[float | None, _number("SHARE", "Make this share of the links negative, at random.")]


class AgentOptions(TypedDict, total=False):
    """Agents"""

    agents: Annotated[
        Any,
        Setting(
            "FILE|SHARE:KEY=VALUE",
            "Repeatable. A table of nodes, the word attributes for those of the network's file, or a share such as"
            " 0.1:contrarian=yes. The keys are zealot (1, -1), contrarian, noise, activity, ages (no), and the rule's"
            " parameters.",
            Kind.SEVERAL,
            Varies.BY_NAME,
        ),
    ]


class RuleOptions(TypedDict, total=False):
    """Rule"""

    rule: Annotated[
        str | Callable[..., Any],
        _name(
            "SPEC",
            "majority (default), inertia:theta=0.3, voter, q-voter:q=3[,repeat=yes], threshold:t=0.3, watts:t=0.18 or"
            " glauber[:field=0.1].",
        ),
    ]
    aging_on: Annotated[str | None, _name("PART", "all (default), or social: noise then acts at any age.")]


class AgingOptions(TypedDict, total=False):
    """Aging"""

    activation: Annotated[
        str | Callable[..., Any], _name("NAME", "exponential (default), linear, rational, power-law or logistic.")
    ]
    regime: Annotated[
        str | None,
        _name("NAME", "aging (nu from 1 to 0.05, the default), antiaging (0.05 to 1) or standard (always 1)."),
    ]
    nu0: Annotated[float | None, _number("P", "Activation at age 0, in [0, 1].")]
    nu_inf: Annotated[float | None, _number("P", "Activation at infinite age, in [0, 1].")]
    a_star: Annotated[float, _number("AGE", "Midpoint of the logistic activation (default 0).")]
    age_offset: Annotated[int, _number("0|1", "An agent meets nu(age + offset) (default 1).")]


class RandomnessOptions(TypedDict, total=False):
    """Start and randomness"""

    start: Annotated[
        Any,
        Setting(
            "START",
            "random (a scan's default), ordered (a search's), a magnetization, a table of node,spin[,age],"
            " FILE:COLUMN, a node attribute, or an .npz. adopters=5 or adopters=0.01 puts that number or share up, at"
            " random, and the rest down; hubs=5 those of the highest degree.",
            varies=Varies.BY_NAME,
        ),
    ]
    seed: Annotated[int, Setting("N", "Seed of all randomness (default 1).")]
    draws: Annotated[
        str, Setting("NAME", "independent, or pairwise, which is faster (default: the folder's; see the manual).")
    ]


class HardwareOptions(TypedDict, total=False):
    """Hardware"""

    backend: Annotated[str, Setting("NAME", "auto (default), cuda, cpu or numpy. All give the same result.")]
    threads: Annotated[
        int | None, Setting("N", "CPU threads (default: every core; 1 for each Dask task and for bench).")
    ]
    device: Annotated[int | str | None, Setting("N|all", "Which GPU; all starts a worker on each.")]
    gpu_kernel: Annotated[
        str, Setting("NAME", "auto (default: a long job times both), block or group. The result is the same.")
    ]


class RunningOptions(TypedDict, total=False):
    """Running"""

    scheduler: Annotated[Any, Setting("ADDRESS", "Run on a Dask cluster.", Kind.TEXT)]
    checkpoint_every: Annotated[Duration, Setting("TIME", "Time between checkpoints (default 60s).")]
    progress: Annotated[bool, _switch("Show a progress bar (default).", Kind.EITHER_WAY)]


class ExecutionOptions(HardwareOptions, RunningOptions, total=False):
    """Where and how the work is done. None of it changes a result."""


class ModelOptions(NetworkOptions, AgentOptions, RuleOptions, AgingOptions, total=False):
    """The keywords that describe a `Model`, besides its network."""


class EnsembleOptions(SizeOptions, RandomnessOptions, total=False):
    """The keywords that say which replicas of a model are simulated, besides β and the noise."""


class SimulationOptions(EnsembleOptions, HardwareOptions, total=False):
    """The keywords of `Model.simulation`."""

    realizations: int
    repeats: int


class ResumeOptions(ExecutionOptions, total=False):
    """The keywords of `Run.resume`."""

    keep_state: bool | None
    shard: str | None
    max_time: Duration | None


class ScanOptions(SimulationOptions, ResumeOptions, total=False):
    """The keywords of `Model.scan`."""

    burn_in: int
    sweeps: int
    bin_sweeps: int | None
    extend: Iterable[Mapping[str, Any]]
    observe: Any
    average: Any
    observe_at: Values | None
    observe_every: int | None
    snapshots_at: Values | None
    record: str | Iterable[str]
    vary: Mapping[str, Any] | Iterable[str] | None
    members: Iterable[Mapping[str, Any]] | None


class SearchOptions(EnsembleOptions, ExecutionOptions, total=False):
    """The keywords of `Model.phase_diagram`."""

    tolerance: float
    map: Values | None
    budget: Duration | None
    estimator: str
    exponents: float | None
    universality: str | None
    vary: Mapping[str, Any] | Iterable[str] | None


class ModelAndScanOptions(ModelOptions, ScanOptions, total=False):
    """The keywords of the function `scan`."""


class ModelAndSearchOptions(ModelOptions, SearchOptions, total=False):
    """The keywords of the function `phase_diagram`."""


class ModelAndSizeOptions(ModelOptions, SizeOptions, total=False):
    """The keywords of the function `network`."""


class BenchOptions(ModelOptions, EnsembleOptions, ExecutionOptions, total=False):
    """The keywords of the function `bench`."""


_OTHER_SETTINGS = {
    "Network": {
        "network": _name(
            "SPEC",
            "rr:k=20, er:k=20, sf:gamma=3,kmin=10[,kmax=], ba:m=10, ws:k=10,p=0.1, sbm:blocks=2,kin=8,kout=2,"
            " degrees:3=60,10=40, complete, square, cubic, triangular, honeycomb, kagome, moore, archimedean:3.4.6.4,"
            " hypercubic:d=4, rewired:p=0.1, delaunay, directed:k=5, or files.",
        ),
    },
    "Rule": {"noise": Setting("VALUES", "The noise, in [0, 1]; for glauber, the temperature.")},
    "Aging": {"beta": Setting("VALUES", "Rate of aging: 0.1, 0.1,0.2, low:high:count[:log].")},
    "How much to simulate": {
        "realizations": Setting("N", "Networks, each with its own sequence of sites (default 8)."),
        "repeats": Setting("N", "Replicas of each point on each realization (default 1)."),
        "burn_in": Setting("N", "Sweeps before measuring (default 2000)."),
        "sweeps": Setting("N", "Measured sweeps (default 10000)."),
        "bin_sweeps": Setting("N", "Sweeps in a time bin (default: a 32nd of --sweeps)."),
        "extend": Setting("", "Further grids.", Kind.TABLES),
    },
    "What to measure": {
        "observe": Setting(
            "NAMES",
            "In time: abs_m, m, active_links, mean_age, persistence, autocorrelation[:WAIT], adopters,"
            " cascade:SHARE, m_fluctuations; and on lattices correlation, structure_factor, domain_length."
            " Stationary: flip_rate,"
            " entropy_production, m_distribution, m_by_degree, age_by_degree, age_distribution, residence_times,"
            " by_node."
            " Without noise: consensus_time.",
            Kind.NAMES,
        ),
        "average": Setting(
            "NAMES",
            "Average these observables over the stationary state, as in active_links,m. Any of --observe will do,"
            " except persistence, autocorrelation and consensus_time.",
            Kind.NAMES,
        ),
        "observe_at": Setting("SWEEPS", "Counted from the start (default: six a decade)."),
        "observe_every": Setting(
            "N", "Sweeps between measurements of stationary observables (default: a 64th of --sweeps)."
        ),
        "snapshots_at": Setting("SWEEPS", "Keep all spins at these times, counted from the start."),
        "record": Setting("NAMES", "Also keep any of trace,ages,spins.", Kind.NAMES),
    },
    "What to find": {
        "tolerance": Setting(
            "T", "The total error of f_c to reach; with sizes given, that of their crossing (default 0.002)."
        ),
        "map": Setting(
            "LOW:HIGH:COUNT",
            "Also measure |m| at each beta on this grid of the noise, which `plot --kind heat-map` draws with the"
            " boundary. Another grid adds its points.",
        ),
        "exponents": Setting("E", "Also find the exponents, until the error of 1/nu is at most E."),
        "universality": Setting(
            "NAME",
            "Declare the class, which is then tested: mean-field, ising-2d, ising-3d or unknown (default: as last"
            " given to the search, or else auto).",
        ),
        "estimator": Setting("NAME", "limit (default): f_c at infinite size; or crossing, at the largest sizes."),
        "method": Setting("NAME", "hmf (default), qmf or ame."),
    },
    "Studies": {
        "vary": Setting(
            "NAME=VALUES",
            "Repeatable, as in k=4,8. NAME is a network's or rule's parameter, share (of the agents),"
            " adopters (at the start), or one of",
        ),
        "members": Setting("", "Those of the combinations to run.", Kind.TABLES),
    },
    "Running": {
        "out": Setting("FOLDER", "The run folder.", Kind.TEXT),
        "dry_run": _switch("Write nothing; give replicas, updates, memory, disk and a measured time."),
        "keep_state": _switch("Keep final states, to add sweeps later (default: if under 1 GB).", Kind.EITHER_WAY),
        "shard": Setting("I/N", "Do only this share, into a folder of its own; see merge."),
        "max_time": Setting("TIME", "Stop cleanly after this long: 90s, 15m, 2h, 1d or 01:30:00."),
        "budget": Setting("TIME", "Stop after this time, compiling aside: 90s, 15m, 2h, 1d or 01:30:00."),
    },
}
"""The settings that are not declared in one of the classes above, by their heading in `--help`."""


def _gathered() -> dict[str, Setting]:
    found = {
        name: replace(setting, heading=heading)
        for heading, settings in _OTHER_SETTINGS.items()
        for name, setting in settings.items()
    }
    of_model = (NetworkOptions, AgentOptions, RuleOptions, AgingOptions)
    for group in (SizeOptions, *of_model, RandomnessOptions, HardwareOptions, RunningOptions):
        for name, annotated in group.__annotations__.items():
            found[name] = replace(annotated.__metadata__[0], heading=group.__doc__ or "")
    varied = [name.replace("_", "-") for name, setting in found.items() if setting.varies is not Varies.NEVER]
    found["vary"] = replace(found["vary"], help=f"{found['vary'].help} {', '.join(varied)}.")
    return found


SETTINGS = _gathered()


def varied(how: Varies) -> tuple[str, ...]:
    return tuple(name for name, setting in SETTINGS.items() if setting.varies is how)


def take_options(group: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """Remove from `keywords` those that belong to one of the TypedDicts, and return them."""
    return {name: keywords.pop(name) for name in group.__annotations__ if name in keywords}
