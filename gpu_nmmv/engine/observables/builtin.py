"""The list of the built-in observables, which `--observe` and `--average` accept by the names of their functions.

To add one, write its function in `in_time.py`, in `stationary.py`, or in `spatial.py` if it needs a lattice. Then list
it here with its properties, which `observable.py` explains. Its table, errors and figures follow from those.
"""

from gpu_nmmv.engine.observables import in_time, spatial, stationary
from gpu_nmmv.engine.observables.observable import Observable

_ON_LATTICES = [
    Observable(spatial.correlation, "correlation $C(r)$", along=spatial.DISTANCES, on_lattice=True, span=1),
    Observable(
        spatial.domain_length,
        "domain length",
        along=spatial.DISTANCES,
        derive=spatial.distance_at_half_height,
        on_lattice=True,
        transient=True,
    ),
    Observable(
        spatial.structure_factor, "structure factor $S(k)$", along=spatial.WAVENUMBERS, on_lattice=True, fractional=True
    ),
]

_IN_TIME = [
    Observable(in_time.abs_m, r"$\langle |m| \rangle$", span=1),
    Observable(in_time.m, r"$\langle m \rangle$", span=2),
    Observable(
        in_time.m_fluctuations,
        r"$\langle m^2 \rangle / \langle m \rangle^2 - 1$",
        along=in_time.POWERS,
        derive=in_time.relative_variance,
        biased=True,
        transient=True,
    ),
    Observable(in_time.adopters, "share of adopters", counted=True, transient=True, span=1),
    Observable(
        in_time.cascade, "probability of a cascade", parameter="share", transient=True, span=1, all_or_none=True
    ),
    Observable(in_time.active_links, "active links", counted=True, span=1),
    Observable(in_time.mean_age, "mean age", of_ages=True),
    Observable(in_time.persistence, "persistence", counted=True, span=1, keeps_spins=True),
    Observable(in_time.autocorrelation, "autocorrelation", parameter="waited", span=2, keeps_spins=True),
    Observable(
        in_time.consensus_time,
        "consensus time in sweeps",
        outcomes=("consensus_time", "up_wins", "no_consensus"),
        counted=True,
        span=1,
    ),
]

_STATIONARY = [
    Observable(stationary.flip_rate, "flips per attempt", stationary=True, counted=True),
    Observable(
        stationary.entropy_production,
        "entropy production",
        stationary=True,
        takes_logarithms=True,
        fractional=True,
        work_bytes=62,
    ),
    Observable(
        stationary.m_distribution, "probability", stationary=True, classes=stationary.MAGNETIZATION_BINS, counted=True
    ),
    Observable(
        stationary.m_by_degree, "$m_k$", stationary=True, classes=stationary.DEGREE_BINS, counted=True, work_bytes=17
    ),
    Observable(
        stationary.age_by_degree,
        "mean age",
        stationary=True,
        classes=stationary.DEGREE_BINS,
        of_ages=True,
        work_bytes=16,
    ),
    Observable(
        stationary.age_distribution,
        "probability of each age",
        stationary=True,
        classes=stationary.AGE_BINS,
        density=True,
        counted=True,
        of_ages=True,
        work_bytes=9,
    ),
    Observable(
        stationary.residence_times,
        "probability of each residence time",
        stationary=True,
        classes=stationary.RESIDENCE_TIME_BINS,
        density=True,
        counted=True,
        of_ages=True,
        fractional=True,
        work_bytes=54,
    ),
    Observable(stationary.by_node, "by node", stationary=True, by_node=("m", "flip_rate", "mean_age"), work_bytes=26),
]

OBSERVABLES = {observable.function.__name__: observable for observable in (*_ON_LATTICES, *_IN_TIME, *_STATIONARY)}
"""The built-in observables by name."""
