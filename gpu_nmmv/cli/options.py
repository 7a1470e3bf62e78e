"""Flags, made from the declared settings. Values stay text, for the library to check; one left out is not passed."""

import sys
from collections.abc import Callable
from typing import Any

import click

from gpu_nmmv.settings import SETTINGS, Kind

Decorator = Callable[[Any], Any]

OTHER = "Other options"

MOST_UNDER_ONE_HEADING = 8
"""A command with no more options than this lists them together."""


class Option(click.Option):
    def __init__(self, *arguments: Any, heading: str = OTHER, **more: Any) -> None:
        super().__init__(*arguments, **more)
        self.heading = heading


class Command(click.Command):
    """Its help has the options under headings, and then its `epilog` as examples."""

    def get_short_help_str(self, limit: int = 0) -> str:
        """The whole first sentence. The list of commands wraps it."""
        return super().get_short_help_str(sys.maxsize)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        if len(options) <= MOST_UNDER_ONE_HEADING:
            super().format_options(ctx, formatter)
            return
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in options:
            if record := option.get_help_record(ctx):
                sections.setdefault(getattr(option, "heading", OTHER), []).append(record)
        for heading in sorted(sections, key=lambda heading: heading == OTHER):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Unwrapped, so that a line can be copied."""
        if self.epilog:
            with formatter.section("Examples"):
                for line in self.epilog.splitlines():
                    formatter.write(f"  {line}\n")


def value(name: str, metavar: str, text: str, **more: Any) -> Decorator:
    """An option that only one command has, and no file."""
    return click.option(name, cls=Option, metavar=metavar, help=text, **more)


def switch(name: str, text: str, **more: Any) -> Decorator:
    return click.option(name, cls=Option, is_flag=True, default=None, help=text, **more)


def flag(name: str, *aliases: str, **more: Any) -> Decorator:
    """Of one declared setting."""
    setting, dashed = SETTINGS[name], name.replace("_", "-")
    if setting.kind is Kind.SWITCH:
        return switch(f"--{dashed}", setting.help, heading=setting.heading)
    if setting.kind is Kind.EITHER_WAY:
        return switch(f"--{dashed}/--no-{dashed}", setting.help, heading=setting.heading)
    several = name == "vary" or setting.kind is Kind.SEVERAL
    described = {"metavar": setting.metavar, "help": setting.help, "heading": setting.heading}
    return click.option(f"--{dashed}", *aliases, cls=Option, multiple=several, **described, **more)


def flags(*items: Any) -> Decorator:
    """Each item is a setting's name, a TypedDict of settings, or an option."""
    options: list[Decorator] = []
    for item in items:
        if isinstance(item, str):
            options.append(flag(item))
        elif isinstance(item, type):
            options += [flag(name) for name in item.__annotations__]
        else:
            options.append(item)

    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


RUN = click.argument("run")
FORMAT = click.option(
    "--format", "output", type=click.Choice(["table", "csv", "json"]), default="table",
    help="csv and json have every column at full precision.",
)  # fmt: skip
