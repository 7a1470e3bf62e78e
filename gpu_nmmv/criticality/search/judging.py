"""Have the searches judge a round, either in this process or in others.

To judge a round, a search fits its data and plans its next runs. With many values of β, those fits can take longer
than the simulation, so they can be spread over several processes.
"""

from gpu_nmmv.criticality.mean_field.prediction import TheoryAnswers
from gpu_nmmv.criticality.search.at_one_beta import SearchAtBeta
from gpu_nmmv.criticality.search.stages.interface import Evidence, SearchTarget
from gpu_nmmv.criticality.tables import exponent_rows
from gpu_nmmv.criticality.verdicts.gathering import EvidenceCache
from gpu_nmmv.machine import one_blas_thread
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.runs.execute.processes import ProcessPool
from gpu_nmmv.runs.plan.system import System

WORTH_PROCESSES = 100
"""Other processes are worth starting once a command has made this many judgements.

That many take about as long as loading the libraries into two processes.
"""

MOST_IN_A_TASK = 16
"""The most searches that another process judges before the budget is checked again. They take about a second."""


def should_use_other_processes(processes: ProcessPool, system: System, judgements: int) -> bool:
    """Count these judgements towards the command's total, and return whether other processes should make them.

    A system with custom functions stays in this process, since the run stores what those functions return. So does a
    system with the user's own graphs, which can be large.
    """
    network = system.network
    has_custom_functions = system.rule.custom or system.observing.names or isinstance(network, CustomFamily)
    has_given_graphs = bool(network.sizes)
    if has_custom_functions or has_given_graphs:
        return False
    return processes.is_worth_using("judgements", judgements, WORTH_PROCESSES)


def judge(search: SearchAtBeta, evidence: Evidence) -> None:
    """Let one search judge the latest round."""
    with one_blas_thread():
        search.update(evidence)
        if evidence.system.rule.custom:
            _store_predictions(evidence, search.beta)


def judge_copies(
    searches: list[SearchAtBeta], cache: EvidenceCache, target: SearchTarget
) -> tuple[list[SearchAtBeta], dict[str, TheoryAnswers]]:
    """Judge some searches in another process, which holds only copies of them.

    Return the updated copies, and the mean-field predictions for their β in the form in which a manifest stores those.
    """
    evidence = Evidence(cache, [search.beta for search in searches], target)
    for search in searches:
        judge(search, evidence)
    return searches, {repr(search.beta): cache.prediction_at(search.beta).answers for search in searches}


def _store_predictions(evidence: Evidence, beta: float) -> None:
    """Compute every mean-field prediction that the tables will need, which stores it in the manifest.

    A custom rule's function is at hand only during the search, and the tables may be asked for long after it.
    """
    case = evidence.cases.at(beta)
    if case.prediction and not case.why_no_transition:
        case.prediction.expects_jump(case.largest_size)
        exponent_rows.exponent_table([case], dimension=1)
