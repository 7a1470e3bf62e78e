"""An extension of Griffe, with which mkdocstrings shows the docstrings as `help` does.

Griffe reads the source, but `gpu_nmmv.docstrings` completes many docstrings only on import.
"""

import inspect
import re
from typing import Any

import griffe

import gpu_nmmv
from manual.reference import public_members, public_objects


class ImportedDocstrings(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for name, imported in (public_objects(gpu_nmmv) | public_objects(gpu_nmmv.theory)).items():
            parsed = pkg[name.removeprefix("gpu_nmmv.")]
            _set_docstring(parsed.final_target, imported)
            if inspect.isclass(imported):
                for key, member in public_members(imported).items():
                    _set_docstring(parsed.final_target[key], member)


def _set_docstring(parsed: griffe.Object, imported: Any) -> None:
    text = inspect.getdoc(imported) or ""
    options: Any = {"warn_missing_types": False}
    parsed.docstring = griffe.Docstring(text, parent=parsed, parser="numpy", parser_options=options)

    # Our types are words, such as "str or path, optional". Griffe would read them as Python, and guess at defaults.
    lines = re.findall(r"(?m)^([\w, ]+) : (.*)", text)
    types = {name: words for names, words in lines for name in names.split(", ")}
    for section in parsed.docstring.parsed:
        if isinstance(section, griffe.DocstringSectionParameters):
            for parameter in section.value:
                parameter.annotation, parameter.value = types.get(parameter.name), None
