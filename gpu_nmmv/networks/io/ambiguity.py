"""Decide what happens to an input that can be read in several ways.

A *reading* is a value of `--network-format` that settles the doubt, such as `edgelist:header=yes`. A parser that is in
doubt raises `AmbiguousInput` with the possible readings, the likeliest first. Then:

- If all readings give the same graph, the input is read without a warning.
- If the parser calls the first reading plausible, that is taken, and a warning names the others.
- Otherwise the input is refused, and the message lists the readings with the numbers of nodes and edges that they give.
"""

import re
import shlex
from collections.abc import Callable, Collection, Sequence

from gpu_nmmv.errors import InputError, checked_choice
from gpu_nmmv.log import log
from gpu_nmmv.networks.io.options import ReadOptions, merge_network_formats
from gpu_nmmv.networks.io.records import NetworkRecords

MAX_TRIAL_BYTES = 2 * 10**7
"""The readings of a larger file are offered without trying them first, since each trial parses the whole file."""

MAX_READINGS = 6
"""The largest number of members or columns that are tried or offered as alternatives."""

_MAX_NESTED_AMBIGUITIES = 4
"""A reading may lead to another ambiguity. A trial follows the likeliest reading through this many of them."""

_MEMBERS_SHOWN = 10

_EDGES_NAME = re.compile(r"(.*[./])?(edges|links|edge[-_ ]?(index|list))(\.(csv|tsv|txt|dat|json|npy))?", re.I)

ReadAs = Callable[[str | None], NetworkRecords]
"""A function that reads one input under a given value of `--network-format`."""


class AmbiguousInput(InputError):
    """An input that can be read in several ways.

    `cause` says what is in doubt, and `readings` are the values of `--network-format` that settle it, the likeliest
    first. If that one is `plausible`, it may be taken without asking. `results` describe what each reading gives.
    """

    def __init__(self, cause: str, *readings: str, results: Sequence[str] = (), plausible: bool = False) -> None:
        self.cause = cause
        self.readings = readings
        self.plausible = plausible
        flags = [f"--network-format {shlex.quote(reading)}" for reading in readings]
        if results:
            flags = [f"{flag} ({result})" for flag, result in zip(flags, results)]
        super().__init__(f"{cause}. Settle it with {' or '.join(flags)}")


def is_named_like_edges(name: str) -> bool:
    """Return whether a file, sheet, array or key is called `edges` or the like, which marks it as the network."""
    return bool(_EDGES_NAME.fullmatch(name))


def choose_member(names: Collection[str], likely: Collection[str], options: ReadOptions) -> str:
    """Return the one of `names` that `member=` asks for, or else the only `likely` one. Otherwise ask the user.

    The members are the parts of an input that could each hold a network: its files, sheets, arrays, keys or matrices.
    """
    if options.member is not None:
        options.mark_used("member")
        return checked_choice("member", options.member, names)
    if len(likely) == 1:
        return next(iter(likely))
    contents = ", ".join(list(names)[:_MEMBERS_SHOWN]) or "nothing"
    offered = list(likely or names or ["NAME"])[:MAX_READINGS]
    raise AmbiguousInput(
        f"it must hold one network, or member=NAME say which, and holds {contents}",
        *(f"auto:member={name}" for name in offered),
    )


def read_or_ask(read_as: ReadAs, network_format: str | None, source: str, try_readings: bool) -> NetworkRecords:
    """Read an input under the user's `network_format`, and treat any ambiguity by the rules above.

    `source` names the input in messages. With `try_readings`, only the readings that give a graph are offered.
    """
    try:
        return read_as(network_format)
    except AmbiguousInput as error:
        ambiguity = error
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

    cause = f"{source}: {ambiguity.cause}"
    readings = [merge_network_formats(network_format, reading) for reading in ambiguity.readings]
    likeliest_is_new = readings[0] != network_format  # otherwise taking it would lead here again
    may_take_likeliest = ambiguity.plausible and likeliest_is_new

    graphs = _try_readings(read_as, readings) if try_readings else {}
    # A plausible reading that fails is still taken below, so that its own error is what the user sees.
    if try_readings and not graphs and not may_take_likeliest:
        raise InputError(cause)
    results = [f"{len(graph.names)} nodes, {len(graph.distinct_pairs())} edges" for graph in graphs.values()]
    question = AmbiguousInput(cause, *(graphs or readings), results=results)
    readings_agree = len(graphs) > 1 and _are_one_graph(graphs.values())
    if not (may_take_likeliest or (readings_agree and likeliest_is_new)):
        raise question

    taken = readings[0] if ambiguity.plausible else question.readings[0]
    records = read_or_ask(read_as, taken, source, try_readings)
    if not readings_agree:
        log.warning("%s. The first is taken.", question)
        records.alternative_readings += question.readings[1:]
    return records


def _try_readings(read_as: ReadAs, readings: list[str]) -> dict[str, NetworkRecords]:
    """Return the graph of each reading that gives one. A reading is extended to settle any further ambiguity."""
    graphs = {}
    for reading in readings:
        for _ in range(_MAX_NESTED_AMBIGUITIES):
            try:
                graphs[reading] = read_as(reading)
                break
            except AmbiguousInput as further:
                reading = merge_network_formats(reading, further.readings[0])
            except InputError:
                break
    return graphs


def _are_one_graph(graphs: Collection[NetworkRecords]) -> bool:
    """Return whether all have the same nodes in the same order, and the same pairs of neighbours."""
    return len({(*graph.names.tolist(), graph.distinct_pairs().tobytes()) for graph in graphs}) == 1
