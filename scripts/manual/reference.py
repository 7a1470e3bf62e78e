"""Writing the two generated pages of the reference: one from the command line's help, one from the docstrings."""

import inspect
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import click

import gpu_nmmv
from gpu_nmmv.cli import commands
from gpu_nmmv.cli.options import DEFAULT_HEADING, MAX_OPTIONS_WITHOUT_HEADINGS
from manual.revision import Revision

COMMANDS_INTRODUCTION = """\
# Commands

This page is generated from the help of the commands, which `nmmv COMMAND --help` prints too. `nmmv --version` prints
the version. RUN is a run folder.
"""

PYTHON_INTRODUCTION = """\
# Python

Start from `Model`. Its methods `scan` and `phase_diagram` return a `Run`, which gives tables and figures. Its method
`simulation` returns a `Simulation`, which you advance yourself. The functions do the same as the
[commands](commands.md) of their names, and keywords have the names of the commands' options.

The names on this page are the public API, and all others are private. Their parameters, the columns of their tables and
an example of each follow on the site that `make site` builds, and `help(gpu_nmmv.Model)` prints the same text.
The examples assume `import gpu_nmmv`, and `run` is the run from the example of `Run`.
"""


def escaped(help_text: str) -> str:
    """Return help as Markdown for a cell of a table. Flags, text in backticks and values such as k=4,6 become code."""
    parts = re.split(r"(`[^`]+`|(?<![\w-])--[a-z-]*[a-z]|[\w.,-]+[:=\[][^\s]*[\w=\]])", " ".join(help_text.split()))
    plain_parts = [re.sub(r"([\\`*|])", r"\\\1", part) for part in parts[::2]]
    code_parts = [_code(part.strip("`")) for part in parts[1::2]]
    return "".join(plain + code for plain, code in zip(plain_parts, [*code_parts, ""]))


def _code(text: str) -> str:
    return "`" + text.replace("|", r"\|") + "`"


def _table(titles: tuple[str, str], rows: Iterable[tuple[str, str]]) -> str:
    return "".join(f"| {left} | {right} |\n" for left, right in [titles, ("---", "---"), *rows])


def _command_contexts(parent: click.Context) -> Iterator[click.Context]:
    """Yield the context of every command below a group."""
    assert isinstance(parent.command, click.Group)
    for name, command in parent.command.commands.items():
        context = click.Context(command, parent, name)
        yield from _command_contexts(context) if isinstance(command, click.Group) else [context]


def _link_to(context: click.Context) -> str:
    return f"[`{context.command_path}`](#{context.command_path.replace(' ', '-')})"


def _option_rows(context: click.Context) -> dict[click.Option, tuple[str, str]]:
    """Return the flag and the help of each option of a command."""
    options = [parameter for parameter in context.command.params if isinstance(parameter, click.Option)]
    records = {option: option.get_help_record(context) for option in options}
    return {option: (_code(record[0]), escaped(record[1])) for option, record in records.items() if record}


def _option_tables(context: click.Context, scan: click.Context) -> Iterator[str]:
    """Yield a table for each heading of a command's help. A long command refers to `scan` for what they share."""
    rows = _option_rows(context)
    is_long = len(rows) > MAX_OPTIONS_WITHOUT_HEADINGS
    explained = set(_option_rows(scan).values()) if is_long and context is not scan else set()
    rows_by_heading: dict[str, list[tuple[str, str]]] = {}
    for option, row in rows.items():
        if row not in explained:
            heading = getattr(option, "heading", DEFAULT_HEADING) if is_long else DEFAULT_HEADING
            rows_by_heading.setdefault(heading, []).append(row)
    for heading in sorted(rows_by_heading, key=lambda heading: heading == DEFAULT_HEADING):
        yield _table((heading if len(rows_by_heading) > 1 else "Option", "Meaning"), rows_by_heading[heading])
    if shared := [f"`{option.opts[0]}`" for option, row in rows.items() if row in explained]:
        yield f"These options are as for {_link_to(scan)}: {', '.join(shared)}.\n"


def _command_section(context: click.Context, scan: click.Context) -> str:
    command = context.command
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    parts = [f"## {context.command_path}\n", f"{escaped(command.help or '')}\n", f"```text\n{usage}\n```\n"]
    parts += _option_tables(context, scan)
    if command.epilog:
        parts.append(f"Examples:\n\n```sh\n{command.epilog}\n```\n")
    return "\n".join(parts)


def commands_page() -> str:
    by_name = {
        context.command_path: context for context in _command_contexts(click.Context(commands.nmmv, None, "nmmv"))
    }
    scan, search = by_name.pop("nmmv scan"), by_name.pop("nmmv phase-diagram")
    contexts = [scan, search, *(by_name[name] for name in sorted(by_name))]
    rows = [(_link_to(context), escaped(context.command.get_short_help_str())) for context in contexts]
    sections = [_command_section(context, scan) for context in contexts]
    _summary, *conventions = (commands.nmmv.help or "").split("\n\n")
    paragraphs = [f"{escaped(paragraph)}\n" for paragraph in conventions]
    return "\n".join([COMMANDS_INTRODUCTION, *paragraphs, _table(("Command", "Purpose"), rows), *sections])


def public_objects(module: ModuleType) -> dict[str, Any]:
    """Return the public classes and functions of a module, by their full names."""
    members = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return {name: member for name, member in members.items() if callable(member)}


def public_members(owner: type) -> dict[str, Any]:
    """Return the public methods and properties that a class defines itself."""
    return {
        name: member
        for name, member in vars(owner).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
    }


def _name_table(objects: dict[str, Any]) -> str:
    """Return a table of names, each with the first sentence of its docstring."""
    rows = []
    for name, member in objects.items():
        first_sentence = re.split(r"(?<=\.)\s", inspect.getdoc(member) or "")[0]
        rows.append((f"`{name}`", " ".join(first_sentence.replace("``", "`").replace("|", r"\|").split())))
    return _table(("Name", "Purpose"), rows)


def _for_the_site(name: str) -> str:
    """Return the comment in whose place the site has the whole documentation of a name."""
    return f"<!-- ::: {name} -->\n"


def python_page() -> str:
    objects = public_objects(gpu_nmmv)
    classes = {name: member for name, member in objects.items() if inspect.isclass(member)}
    sections = {
        "Classes": dict(sorted(classes.items(), key=lambda item: issubclass(item[1], Exception))),
        "Functions": {name: member for name, member in objects.items() if name not in classes},
        "Theory": public_objects(gpu_nmmv.theory),
    }
    parts = [PYTHON_INTRODUCTION]
    for heading, section in sections.items():
        listed = {}
        for name, member in section.items():
            listed[name] = member
            if name in classes:
                listed |= {f"{name}.{key}": value for key, value in public_members(member).items()}
        parts += [f"## {heading}\n", _name_table(listed), "".join(map(_for_the_site, section))]
    return "\n".join(parts)


GENERATORS = {"commands.md": commands_page, "python.md": python_page}


def is_generated(path: Path) -> bool:
    return path.parent.name == "reference" and path.name in GENERATORS


def revise_reference(path: Path) -> Revision:
    stored, fresh = path.read_text("utf-8"), GENERATORS[path.name]()
    revision = Revision(files={path: fresh.encode()})
    if stored != fresh:
        revision.add_outdated_text(path.name, stored, fresh)
    return revision
