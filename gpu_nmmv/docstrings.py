"""The parts of the public docstrings that are generated, so that each text is written once."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from gpu_nmmv.settings import SETTINGS

_Documented = TypeVar("_Documented", bound=Callable[..., Any])

_WIDTH = 100
"""The width to which the explanation of a keyword is wrapped."""

_LAST_HEADINGS = ("Running", "Hardware")
"""The keywords under these headings of the help change no result, so they are listed last."""

_RUN_PARAMETER = """run : str, path, Run or DataFrame
    The run folder, or a table that was returned for the run.
"""


def with_keywords(group: Any) -> Callable[[_Documented], _Documented]:
    """List the keywords behind `**options`, which are those of the TypedDict `group`, under "Other Parameters"."""

    def document(documented: _Documented) -> _Documented:
        entries = []
        for name in sorted(group.__annotations__, key=lambda name: SETTINGS[name].heading in _LAST_HEADINGS):
            explanation = textwrap.fill(_with_keywords_for_flags(SETTINGS[name].help), _WIDTH)
            entries.append(f"{name}\n{textwrap.indent(explanation, '    ')}\n")
        section = "Other Parameters\n----------------\n" + "".join(entries)
        documented.__doc__ = _with_section(inspect.getdoc(documented) or "", section, before="Examples")
        return documented

    return document


def documented_as(method: Callable[..., Any]) -> Callable[[_Documented], _Documented]:
    """Give a function the docstring of the method of `Run` that it calls, with the run as its first parameter."""

    def document(function: _Documented) -> _Documented:
        text = inspect.getdoc(method) or ""
        heading = "Parameters\n----------\n"
        if f"\n{heading}" in text:
            function.__doc__ = text.replace(heading, heading + _RUN_PARAMETER, 1)
        else:
            function.__doc__ = _with_section(text, heading + _RUN_PARAMETER, before="Returns")
        return function

    return document


def _with_section(docstring: str, section: str, before: str) -> str:
    """Return a NumPy-style docstring with a new section in front of the one whose heading is `before`."""
    return docstring.replace(f"\n{before}\n-", f"\n{section}\n{before}\n-", 1)


def _with_keywords_for_flags(help_text: str) -> str:
    """Return the help of a flag with other flags spelled as keywords, such as `burn_in` for --burn-in."""
    return re.sub(r"(?<= )--([a-z-]+)(?=[ ,.)])", lambda flag: f"`{flag[1].replace('-', '_')}`", help_text)
