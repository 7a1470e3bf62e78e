"""The class `Run`, which gives the tables and figures of a scan or a search.

Each method imports the module that does its work only when it is called, so that a scan does not wait for SciPy and
Matplotlib to load.
"""

import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import pandas as pd

import gpu_nmmv
from gpu_nmmv.api.location import RunLocation, StoredRun, TemporaryRun, location_of_table, with_reference
from gpu_nmmv.api.stored_model import run_summary, stored_model
from gpu_nmmv.api.tables.status import status_table
from gpu_nmmv.docstrings import with_keywords
from gpu_nmmv.errors import InputError, checked_path
from gpu_nmmv.runs.store.folder import PathLike
from gpu_nmmv.runs.store.manifest import check_holds_run
from gpu_nmmv.runs.store.study import is_study
from gpu_nmmv.runs.store.study_members import list_members
from gpu_nmmv.settings import ResumeOptions, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


RunLike: TypeAlias = "PathLike | Run | pd.DataFrame"
"""What stands for a run: its folder, a `Run`, or a table that was returned for it."""


class Run:
    """A scan or a search for f_c, finished or not, with methods for its tables and figures.

    A run is stored in a folder, or else it is temporary and lives in memory. `Model.scan` and `Model.phase_diagram`
    return one. A *point* of a run is one combination of the size, the rate of aging β and the noise.

    A *study* is a run that was made with the keyword `vary`. It has a *member* for each combination of the varied
    settings, and each of its tables has a further column for each of those settings.

    Parameters
    ----------
    source : str, path, Run or DataFrame
        A run folder, or a table that was returned for a run. A copy or a selection of such a table leads to the whole
        run too.

    Attributes
    ----------
    path : Path or None
        The folder, or None for a temporary run.
    model : Model
        The model that was simulated.

    Examples
    --------
    The examples of the methods use this run.

    >>> model = gpu_nmmv.Model("rr:k=6", regime="standard")
    >>> grid = {"size": [250, 1000, 4000], "noise": "0.18:0.24:13"}
    >>> run = model.scan(**grid, observe="abs_m", record="trace", out="runs/a", progress=False)
    >>> gpu_nmmv.Run("runs/a")
    Run in runs/a
      network   rr:k=6
      rule      majority
      aging     none, nu = 1 at every age
      size      250, 1000, 4000
      noise     13 values from 0.18 to 0.24
      replicas  312, each of 2,000 + 10,000 sweeps
      measures  abs_m, trace
      state     complete
    """

    def __init__(self, source: "RunLike | RunLocation") -> None:
        self._location: RunLocation
        if isinstance(source, Run):
            self._location = source._location
        elif isinstance(source, StoredRun | TemporaryRun):
            self._location = source
        elif isinstance(source, pd.DataFrame):
            self._location = location_of_table(source)
        else:
            self._location = StoredRun(checked_path("run", source))
        if isinstance(self._location, StoredRun):
            with self._location.folder() as folder:
                if not is_study(folder):
                    check_holds_run(folder)

    @property
    def path(self) -> Path | None:
        """The folder as an absolute path, or None for a temporary run."""
        return self._location.path if isinstance(self._location, StoredRun) else None

    @property
    def model(self) -> "gpu_nmmv.Model":
        """The model that was simulated. For a study, it is the model before any setting was varied.

        A folder keeps no Python functions. So a run that was opened from its folder has no model if its network, rule
        or activation was a function. A study that was opened from its folder has no model either.
        """
        definition = self._location.model
        if definition is None:
            with self._location.folder() as folder:
                definition = stored_model(folder)
        return definition if isinstance(definition, gpu_nmmv.Model) else gpu_nmmv.Model(definition)

    def __repr__(self) -> str:
        with self._location.folder() as folder:
            title = "Temporary run" if self.path is None else f"Run in {folder}"
            return run_summary(title, list_members(folder))

    def _table(self, make: Callable[..., pd.DataFrame], *arguments: Any, **keywords: Any) -> pd.DataFrame:
        """Return the table that `make` makes from the run's folder, with a reference to this run."""
        with self._location.folder() as folder:
            return with_reference(make(folder, *arguments, **keywords), self._location)

    def status(self) -> pd.DataFrame:
        """Return how far the run is, after checking every file.

        Returns
        -------
        DataFrame
            A row for each `size`. `replicas` counts all its replicas, and `finished` the completed ones. `updates` is
            the total number of attempted flips, of which the share `done` has been carried out. `bytes` is the space
            on disk, and `state` is ``complete`` or ``partial``.

        Examples
        --------
        >>> run.status()["state"].tolist()
        ['complete', 'complete', 'complete']
        """
        return self._table(status_table)

    def results(self, *, replicas: bool = False) -> pd.DataFrame:
        """Return the moments of the magnetization at each point, with their errors and a flag on their reliability.

        Parameters
        ----------
        replicas : bool, default False
            Give each replica's own time averages instead.

        Returns
        -------
        DataFrame
            A row for each `size`, `beta` and `noise`. The columns `abs_m`, `m2`, `m4`, `chi` and `binder` each have an
            error in a column that ends in ``_err``, and `hmf_m` is the mean-field value of m. `tau` is the
            autocorrelation time of the absolute magnetization in sweeps. If `flag` is not ``ok``, the values may be
            wrong beyond their errors, and `remedy` says what to do. If a search was given the keyword `map`, the
            points of that grid of noise values come last, and are marked in the column `map`.

            With `replicas`, there is a row for each `realization` and `repeat` too, with `abs_m`, `m2` and `m4`.

        Examples
        --------
        >>> largest = run.results().query("size == 4000").set_index("noise")
        >>> largest.loc[[0.18, 0.24], ["abs_m", "hmf_m"]].round(2).to_dict("list")
        {'abs_m': [0.49, 0.04], 'hmf_m': [0.52, 0.0]}
        """
        from gpu_nmmv.api.tables.results import results_table

        return self._table(results_table, replicas=replicas)

    def critical(
        self, *, pairs: bool = False, estimator: str = "limit", universality: str | None = None
    ) -> pd.DataFrame:
        """Return the critical noise f_c at each rate of aging β. The method that was used goes to the log.

        Parameters
        ----------
        pairs : bool, default False
            Give the crossing of the Binder cumulants for every pair of sizes instead.
        estimator : {"limit", "crossing"}, default "limit"
            Whether to extrapolate to infinite size, or to give the Binder crossing of the largest sizes. A single
            given graph has neither, and gets the peak of its susceptibility.
        universality : {"mean-field", "ising-2d", "ising-3d", "unknown", "auto"}, optional
            Declare the universality class, which is then tested against the data.

        Returns
        -------
        DataFrame
            A row for each `beta`. `f_c_err` is the total error of `f_c`, with the statistical part `f_c_stat` and the
            systematic part `f_c_sys`, and `hmf_f_c` is the mean-field value. A discontinuous transition has the ends
            of its coexistence region in `f_low` and `f_high`. `estimator` says what the value is. `flag` is ``ok``
            only if the data support each assumption behind the row, and otherwise `note` says which is in doubt. For
            a search, `outcome` says how it ended.

        Examples
        --------
        >>> run.critical()[["f_c", "hmf_f_c", "estimator", "flag"]].round(3)
             f_c  hmf_f_c            estimator flag
        0  0.215    0.233  infinite-size limit   ok
        """
        from gpu_nmmv.api.tables.critical import critical_table

        return self._table(critical_table, pairs=pairs, estimator=estimator, universality=universality)

    def scaling(self, *, collapse: bool = False, universality: str | None = None) -> pd.DataFrame:
        """Return the finite-size scaling exponents 1/ν, β/ν and γ/ν, measured at a fixed Binder cumulant.

        Here β is the exponent of the order parameter, and not the rate of aging. On a lattice of side L, the critical
        region has a width ∝ L^(-1/ν), and within it |m| ∝ L^(-β/ν) and χ ∝ L^(γ/ν). On any other network, the number
        of nodes N takes the place of L.

        Parameters
        ----------
        collapse : bool, default False
            Give the points rescaled by these exponents instead.
        universality : str, optional
            Declare the universality class, as for `critical`.

        Returns
        -------
        DataFrame
            A row for each rate of aging `beta`, with `correlation_exponent`, `magnetization_exponent` and
            `susceptibility_exponent`, their errors, a `flag` and a `note`. With `collapse`, a row for each point, with
            the rescaled distance from f_c in `x`, and `scaled_abs_m`, `scaled_chi` and `scaled_binder`.

        Examples
        --------
        A random graph has the mean-field values 1/ν = 1/2 and β/ν = 1/4:

        >>> exponents = run.scaling().iloc[0]
        >>> print(f"{exponents.correlation_exponent:.1f}, {exponents.magnetization_exponent:.2f}")
        0.5, 0.25
        """
        from gpu_nmmv.api.tables.critical import scaling_table

        return self._table(scaling_table, collapse=collapse, universality=universality)

    def validate(self, *, method: str = "hmf") -> pd.DataFrame:
        """Compare the magnetization at each point with theory.

        Parameters
        ----------
        method : {"hmf", "qmf", "ame"}, default "hmf"
            Heterogeneous mean field, quenched mean field, or the approximate master equation.

        Returns
        -------
        DataFrame
            A row for each point, with `abs_m`, `theory_m`, their `residual` in error bars, and a `verdict`. Where the
            master equation is cheap, `hmf_m` and `ame_m` are both given, and `closest` names the better one.

        Examples
        --------
        On the complete graph, mean field is exact, and gives m = 1 - 2f:

        >>> complete = gpu_nmmv.Model("complete", regime="standard")
        >>> table = complete.scan(size=1000, noise=[0.1, 0.2], start="ordered", progress=False).validate()
        >>> table[["noise", "abs_m", "theory_m"]].round(2)
           noise  abs_m  theory_m
        0    0.1    0.8       0.8
        1    0.2    0.6       0.6
        >>> print(table["verdict"].str.startswith("agrees").all())
        True
        """
        from gpu_nmmv.api.tables.results import validate_table

        return self._table(validate_table, method=method)

    def observed(
        self, name: str | None = None, *, slope: str | tuple[float, float] | None = None, realizations: bool = False
    ) -> pd.DataFrame:
        """Return the observables that the scan followed in time or averaged over the stationary state.

        Parameters
        ----------
        name : str, optional
            One observable. By default, all those that are a single number. A distribution, an array or a result by
            node has a table of its own, and must be named.
        slope : str or (float, float), optional
            A range of sweeps, as in ``"10:500"``. Give the exponent of a power law in time that is fitted there.
        realizations : bool, default False
            Give the value of each realization, which is the mean over its repeats, instead of the mean over all.

        Returns
        -------
        DataFrame
            A row for each `size`, `beta`, `noise` and `sweep`, with the columns NAME and NAME_err for each observable,
            a `flag` and a `remedy`. A stationary value is repeated in each row of its point. Other tables have a row
            for each bin of a distribution, each entry of an array, or each node. With `slope`, there is a row for each
            `observable`, with its `slope`, `slope_err` and `slope_sys`. With `realizations`, there is a column
            `realization`, and no errors.

        Examples
        --------
        >>> run.observed().columns.tolist()
        ['size', 'beta', 'noise', 'sweep', 'abs_m', 'abs_m_err', 'flag', 'remedy']
        """
        from gpu_nmmv.api.tables.observed import observed_table

        return self._table(observed_table, name, slope=slope, realizations=realizations)

    def recorded(self, what: str) -> pd.DataFrame:
        """Return the raw data that the scan kept for each replica.

        Parameters
        ----------
        what : {"trace", "ages", "spins", "snapshots"}
            The first three need the scan's keyword `record`, and the last needs `snapshots_at`.

        Returns
        -------
        DataFrame
            The columns `size`, `beta`, `noise`, `realization` and `repeat` name the replica. A trace has `sweep` and
            `m`, the final ages have `age` and `count`, the final spins have `node` and `spin`, and snapshots have
            `sweep`, `node` and `spin`. `flag` is ``capped`` if the cap on ages can have changed the row.

        Examples
        --------
        >>> print(run.recorded("trace")["sweep"].max())
        12000
        """
        from gpu_nmmv.api.tables.observed import recorded_table

        return self._table(recorded_table, what)

    def plot(
        self,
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
    ) -> "dict[str, Figure]":
        """Draw the run's figures, in Matplotlib's current style.

        A doubtful point has a cross. What is doubtful, and what a figure leaves out, is said in the log. The keywords
        `beta`, `noise`, `size`, `side` and `members` only choose what is drawn, so f_c and every fit stay those of the
        whole run. A value may be given as tables print it.

        Parameters
        ----------
        kinds : str or sequence of str, optional
            By default, all figures that the run allows. A scan or a search may have phase-diagram, heat-map, boundary,
            magnetization, binder, susceptibility, extrapolation, equation-of-state, hysteresis, collapse, trace, ages,
            snapshots, observed-NAME and observed-by_node-degree. A study compares its members in phase-diagram,
            heat-map, against-SETTING, magnetization and observed-NAME. A time-dependent run also has final-NAME,
            map-NAME and snapshots-in-time. Such a run gets the figures of stationary averages only if they are named
            here, or if some point has become stationary.
        out : str or path, optional
            A folder in which to save the figures too.
        image_format : {"png", "pdf", "svg"}, default "png"
            The format in which they are saved.
        ax : matplotlib.axes.Axes or sequence of them, optional
            Draw one kind of figure into these axes, one for each panel. They keep the titles, labels and limits that
            you have set. If they already show another run, the legend says how the runs differ.
        beta, noise, size : number, sequence or str, optional
            Draw only these values. A figure of a single size, such as a heat map, shows the largest of the sizes.
        side : number, sequence or str, optional
            The sides L of a lattice, instead of `size`.
        members : dict or sequence of str, optional
            Draw only these members of a study. It is written like the keyword `vary`, as in ``{"k": [4, 6]}``. A
            single member also has the figures of a single run, such as binder.
        width : {"column", "page"} or float, optional
            The width of each figure: 3.4 inches for a journal's column, 7 for its page, or a number of inches. Up to
            a page's width, the text has 8 points unless your style sets its size.

        Returns
        -------
        dict of str to matplotlib.figure.Figure
            The figures, by kind. With `ax`, it holds the figure that those axes belong to.

        Examples
        --------
        >>> run.plot(kinds="binder", width="column")["binder"].savefig("binder.pdf")

        Two sizes, in axes of your own:

        >>> from matplotlib.figure import Figure
        >>> axes = Figure().add_subplot()
        >>> figures = run.plot(kinds="susceptibility", size=[1000, 4000], ax=axes)
        >>> axes.get_xlabel()
        'noise $f$'
        """
        from gpu_nmmv.plots.selection.figures import draw_figures

        with self._location.folder() as folder:
            return draw_figures(
                folder,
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
            )

    def config(self) -> str:
        """Return the configuration from which ``nmmv scan --config`` reproduces a stored scan, bit for bit.

        Returns
        -------
        str
            The text of a TOML file.

        Examples
        --------
        >>> print(run.config().splitlines()[0])
        network = "rr:k=6"
        """
        from gpu_nmmv.api.configuration.writing import config_text

        if self.path is None:
            raise InputError("a configuration may refer to files in the run's folder, so `save` this run first")
        with self._location.folder() as folder:
            return config_text(folder)

    @with_keywords(ResumeOptions)
    def resume(self, **options: Unpack[ResumeOptions]) -> pd.DataFrame:
        """Finish an interrupted scan or search. A scan ends with the same bits as if it had never stopped.

        Parameters
        ----------
        **options
            The hardware and the time limit, as listed below. If `shard` or `keep_state` is left out, the run keeps the
            value that it was last given.

        Returns
        -------
        DataFrame
            The table of `status`.

        Examples
        --------
        >>> set(run.resume(progress=False)["state"])
        {'complete'}
        """
        from gpu_nmmv.api.running.resume import resume_folder

        with self._location.folder(writing=True) as folder:
            return with_reference(resume_folder(folder, options), self._location)

    def withdraw(self) -> pd.DataFrame:
        """Take back the work that a scan was asked for and has not finished, and keep all that it has finished.

        A study loses the members that have finished nothing.

        Returns
        -------
        DataFrame
            The table of `status`.

        Examples
        --------
        >>> run.withdraw()["finished"].tolist()
        [104, 104, 104]
        """
        from gpu_nmmv.api.running.withdraw import withdraw_from

        with self._location.folder(writing=True) as folder:
            withdraw_from(folder)
        return self.status()

    def save(self, out: PathLike) -> "Run":
        """Copy the run into a new folder. That is how a temporary run is kept.

        Parameters
        ----------
        out : str or path
            A folder that does not exist yet, or is empty.

        Returns
        -------
        Run
            The copy.

        Examples
        --------
        >>> run.save("runs/copy").path.name
        'copy'
        """
        target = checked_path("out", out)
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"{target} is not empty: choose a new folder")
        with self._location.folder() as folder:
            if target.resolve().is_relative_to(folder.resolve()):
                raise InputError(f"{target} lies inside the run: choose a folder outside it")
            shutil.copytree(folder, target, dirs_exist_ok=True)
        return Run(StoredRun(target, self._location.model))


def location_of(run: RunLike) -> RunLocation:
    """Return where a run is kept."""
    return Run(run)._location
