"""What becomes of a question: a plausible reading is taken with a warning, and otherwise each answer is tried."""

from collections.abc import Callable
from contextlib import suppress

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.io.formats import FORMATS
from gpu_nmmv.networks.io.hints import Ambiguous, Hints, joined, parse_hints
from gpu_nmmv.networks.io.records import Records

TRIED_BYTES, MOST_QUESTIONS = 2 * 10**7, 4
"""Up to this size, the settings that a question offers are tried first, and what each gives is said."""


def settled(attempt: Callable[[Hints], Records], given: str | None, called: str, small: bool = True) -> Records:
    def answered(setting: str) -> tuple[str, Records] | None:
        """With the likeliest answer to any further question; None if it reads nothing."""
        with suppress(InputError):
            for _ in range(MOST_QUESTIONS):
                try:
                    return setting, attempt(parse_hints(setting, FORMATS))
                except Ambiguous as question:
                    setting = joined(setting, question.settings[0])
        return None

    try:
        return attempt(parse_hints(given, FORMATS))
    except Ambiguous as question:
        cause, plausible, settings = question.cause, question.plausible, [joined(given, s) for s in question.settings]
    except InputError as error:
        raise InputError(f"{called}: {error}") from None
    answers = dict(filter(None, map(answered, settings))) if small else {}
    if small and not answers and not (plausible and settings[0] != given):  # or the first answer's own fault is told
        raise InputError(f"{called}: {cause}")
    told = [f"{len(each.names)} nodes, {len(each.pairs())} edges" for each in answers.values()]
    asked = Ambiguous(f"{called}: {cause}", *answers or settings, results=told)
    same = len(answers) > 1 and len({(*each.names.tolist(), each.pairs().tobytes()) for each in answers.values()}) == 1
    if not (plausible or same) or settings[0] == given:
        raise asked
    records = settled(attempt, settings[0] if plausible else asked.settings[0], called, small)
    if not same:
        log.warning("%s. The first is taken.", asked)
        records.rivals += asked.settings[1:]
    return records
