"""The flags of the commands, and the layout of their help.

Most flags are made from the declarations in `gpu_nmmv.settings`. Their values stay text, so that the library checks
them in the same way as values from Python. A flag that is left out has the value None, or () if it is repeatable.
"""

import sys
from collections.abc import Callable
from typing import Any

import click

from gpu_nmmv.settings import SETTINGS, ValueKind

Decorator = Callable[[Any], Any]
"""What adds one or more options to a command."""

DEFAULT_HEADING = "Other options"

MAX_OPTIONS_WITHOUT_HEADINGS = 8
"""A command with no more options than this lists them together in its help."""


class OptionWithHeading(click.Option):
    """An option that knows under which heading the help lists it."""

    def __init__(self, *arguments: Any, heading: str = DEFAULT_HEADING, **attributes: Any) -> None:
        super().__init__(*arguments, **attributes)
        self.heading = heading


class CommandWithHeadings(click.Command):
    """A command whose help lists the options under headings, and then each line of the `epilog` as an example."""

    def get_short_help_str(self, limit: int = 0) -> str:
        """Return the whole first sentence of the help, so that the list of commands wraps it instead of cutting it."""
        return super().get_short_help_str(sys.maxsize)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [parameter for parameter in self.get_params(ctx) if isinstance(parameter, click.Option)]
        if len(options) <= MAX_OPTIONS_WITHOUT_HEADINGS:
            super().format_options(ctx, formatter)
            return
        records_by_heading: dict[str, list[tuple[str, str]]] = {}
        for option in options:
            heading = option.heading if isinstance(option, OptionWithHeading) else DEFAULT_HEADING
            if record := option.get_help_record(ctx):
                records_by_heading.setdefault(heading, []).append(record)
        # The headings keep the order of their first options, except that the default heading goes last.
        for heading in sorted(records_by_heading, key=lambda heading: heading == DEFAULT_HEADING):
            with formatter.section(heading):
                formatter.write_dl(records_by_heading[heading])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the examples without wrapping them, so that each can be copied as one line."""
        if self.epilog:
            with formatter.section("Examples"):
                for line in self.epilog.splitlines():
                    formatter.write(f"  {line}\n")


def value_flag(name: str, metavar: str, help_text: str, **attributes: Any) -> Decorator:
    """Return a flag that takes a value, and that is no declared setting because only one command has it."""
    return click.option(name, cls=OptionWithHeading, metavar=metavar, help=help_text, **attributes)


def switch_flag(name: str, help_text: str, **attributes: Any) -> Decorator:
    """Return a flag that takes no value."""
    return click.option(name, cls=OptionWithHeading, is_flag=True, default=None, help=help_text, **attributes)


def setting_flag(name: str, *aliases: str, **attributes: Any) -> Decorator:
    """Return the flag of a declared setting, such as --burn-in for "burn_in". The `attributes` go to click."""
    setting = SETTINGS[name]
    dashed = name.replace("_", "-")
    if setting.kind is ValueKind.SWITCH:
        return switch_flag(f"--{dashed}", setting.help, heading=setting.heading)
    if setting.kind is ValueKind.NEGATABLE_SWITCH:
        return switch_flag(f"--{dashed}/--no-{dashed}", setting.help, heading=setting.heading)
    return click.option(
        f"--{dashed}",
        *aliases,
        cls=OptionWithHeading,
        multiple=name == "vary" or setting.kind is ValueKind.REPEATABLE,  # in a file, `vary` is a table instead
        metavar=setting.metavar,
        help=setting.help,
        heading=setting.heading,
        **attributes,
    )


def with_flags(*items: Any) -> Decorator:
    """Return a decorator that adds these flags in this order.

    Each item is the name of a declared setting, a TypedDict of such settings, or a decorator that adds options.
    """
    decorators: list[Decorator] = []
    for item in items:
        if isinstance(item, str):
            decorators.append(setting_flag(item))
        elif isinstance(item, type):
            decorators += [setting_flag(name) for name in item.__annotations__]
        else:
            decorators.append(item)

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):  # click lists options in the reverse of the order of adding them
            function = decorator(function)
        return function

    return decorate


RUN_ARGUMENT = click.argument("run")

TABLE_FLAGS = with_flags(
    click.option(
        "--format",
        "output_format",
        type=click.Choice(["table", "latex", "csv", "json"]),
        default="table",
        help="`table` (default) and `latex` round each value to its error. `csv` and `json` have every column in full.",
    ),
    click.option(
        "--columns",
        metavar="NAMES",
        help="Print these columns in this order, as in `beta,f_c`. A value keeps its error, and a row its flag.",
    ),
)
"""The flags of every command that prints a table."""
