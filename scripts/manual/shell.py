"""Reading the `nmmv` commands of a shell block, and running them in this process, which saves their imports."""

import glob
import io
import shlex
from contextlib import ExitStack, redirect_stdout, suppress

import click

from gpu_nmmv.cli import commands

OPERATORS = "<>|&;"


def _logical_lines(script: str) -> list[str]:
    lines = [line.strip() for line in script.replace("\\\n", "").splitlines()]
    return [line for line in lines if line and not line.startswith("#")]


def command_lines(script: str) -> list[str]:
    """Return the lines that call `nmmv`, each joined with its continuations."""
    return [line for line in _logical_lines(script) if line.split()[0] == "nmmv"]


def has_only_commands(script: str) -> bool:
    """Return whether a block is a list of `nmmv` commands, and not a script such as one for a batch queue."""
    lines = _logical_lines(script)
    return bool(lines) and lines == command_lines(script) and not script.startswith("#!")


def _split(line: str) -> tuple[list[str], list[str]]:
    """Return the arguments of a command, and the words from the first operator of the shell onwards."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=OPERATORS)
    lexer.whitespace_split = True
    _, *words = lexer
    end = next((index for index, word in enumerate(words) if word and not word.strip(OPERATORS)), len(words))
    return words[:end], words[end:]


def check_syntax(line: str) -> None:
    """Raise click's `UsageError` if a line has an unknown command or flag, or lacks a required one."""
    arguments, _ = _split(line)
    context = click.Context(commands.nmmv, **commands.nmmv.context_settings)
    while isinstance(context.command, click.Group) and arguments and not arguments[0].startswith("-"):
        _, command, arguments = context.command.resolve_command(context, arguments)
        assert command is not None  # an unknown name has raised the error
        context = click.Context(command, parent=context)
    with suppress(click.exceptions.Exit), redirect_stdout(io.StringIO()):  # --help prints and exits
        context.command.parse_args(context, arguments)


def run_command(line: str) -> int:
    """Run one command, with its globs and any `> FILE`, and return its exit status."""
    words, redirection = _split(line)
    arguments = [found for word in words for found in sorted(glob.glob(word)) or [word]]
    with ExitStack() as stack:
        match redirection:
            case [">", file]:
                stack.enter_context(redirect_stdout(stack.enter_context(open(file, "w", encoding="utf-8"))))
            case [_, *_]:
                raise click.UsageError(f"an example may end in '> FILE', but not in '{' '.join(redirection)}'")
        try:
            commands.nmmv.main(arguments, prog_name="nmmv")
        except SystemExit as ending:
            return int(ending.code or 0)
