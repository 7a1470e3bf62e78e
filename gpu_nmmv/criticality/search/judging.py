"""Having searches judge a round, in this process or in another."""

from gpu_nmmv.criticality import scaling
from gpu_nmmv.criticality.cases import Record
from gpu_nmmv.criticality.search.interface import Aim, Evidence
from gpu_nmmv.criticality.search.search import Search
from gpu_nmmv.criticality.witness import Notes
from gpu_nmmv.machine import one_blas_thread
from gpu_nmmv.networks.own import Generated
from gpu_nmmv.runs.execute.processes import Processes
from gpu_nmmv.runs.plan.system import System

WORTH_PROCESSES = 100
"""Judgements in a whole command, from which other processes pay. So many take about as long as loading the libraries
into two of them."""

MOST_IN_A_TASK = 16
"""Searches that another process judges between two looks at the budget: about a second of work."""


def worth_processes(processes: Processes, system: System, judgements: int) -> bool:
    """A user's functions stay here, since the run stores what they answer. So do given graphs, which can be large."""
    network = system.network
    stays = system.rule.own or system.observing.names or isinstance(network, Generated) or network.sizes
    return not stays and processes.pay_for("judgements", judgements, WORTH_PROCESSES)


def judge(search: Search, evidence: Evidence) -> None:
    with one_blas_thread():
        search.update(evidence)
        if evidence.system.rule.own:
            _note_theory(evidence, search.beta)


def judged(searches: list[Search], record: Record, aim: Aim) -> tuple[list[Search], dict[str, Notes]]:
    """The searches after they have judged, and theory's answers for their β, as a manifest keeps those."""
    evidence = Evidence(record, [each.beta for each in searches], aim)
    for each in searches:
        judge(each, evidence)
    return searches, {repr(each.beta): record.witness(each.beta).notes for each in searches}


def _note_theory(evidence: Evidence, beta: float) -> None:
    """Put to theory all that the tables will, while a user's rule is at hand. Its answers are stored."""
    case = evidence.cases.at(beta)
    if case.witness and not case.ruled_out:
        case.witness.expects_jump(case.size)
        scaling.exponents([case], 1)
