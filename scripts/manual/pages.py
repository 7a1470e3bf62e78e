"""Reading the examples of a Markdown page, with their output and their figures.

`scripts/update_manual.py` describes what counts as an example, and the comments with which a page controls them.
"""

import re
import textwrap
from dataclasses import dataclass, field

from manual.shell import has_only_commands

OUTPUT_LANGUAGES = ("text", "csv", "latex")

DIRECTIVES = ("file", "not run", "slow", "status", "with messages", "lines", "varies", "not compared", "figure")

_ELEMENT = re.compile(
    r"""
    (?P<comments> (?: ^[ ]* (?:<!--[^\n]*-->) \s*\n )* )
    ^(?P<indent>[ ]*)
    (?: (?P<fence>`{3,}) (?P<language>\w*) [^\n]*\n (?P<body>.*?) ^[ ]*(?P=fence)[ ]*$
      | (?: !\[ [^\n]* \]\( | <img[ ]src=" ) (?P<image>[^)"\s]+) [^\n]*
      | (?P<heading>\#+[ ]) [^\n]*
    )
    """,
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)
"""A fenced block, an image or a heading, with the comments before it."""


@dataclass
class Block:
    """A fenced block. `span` is the place of its body in the page, and `body` lacks the `indent` of its fence."""

    line: int
    language: str
    body: str
    directives: dict[str, str]
    span: tuple[int, int]
    indent: str
    output: "Block | None" = None

    @property
    def is_only_shown(self) -> bool:
        return "not run" in self.directives or "file" in self.directives

    @property
    def is_example(self) -> bool:
        is_runnable = self.language == "python" or (self.language == "sh" and has_only_commands(self.body))
        return is_runnable and not self.is_only_shown

    @property
    def is_slow(self) -> bool:
        return "slow" in self.directives


@dataclass
class Image:
    """An image at `target`, which shows the figure that an example has saved as `source`."""

    line: int
    source: str
    target: str
    is_slow: bool


@dataclass
class Page:
    """The blocks and the generated images of a page in their order, and its faults, each with its line number."""

    elements: list[Block | Image] = field(default_factory=list)
    errors: list[tuple[int, str]] = field(default_factory=list)


def read_page(text: str) -> Page:
    page = Page()
    last_example: Block | None = None
    awaiting_result: Block | None = None  # an example after which the page has shown neither output nor a figure
    end_of_example = 0

    def end_section() -> None:
        if awaiting_result:
            page.errors.append((awaiting_result.line, "this example is followed by neither output nor a figure"))

    for match in _ELEMENT.finditer(text):
        line = text.count("\n", 0, match.start("indent")) + 1
        if match["heading"]:
            end_section()
            awaiting_result = None
            continue
        directives = _read_directives(match["comments"])
        page.errors += [(line, f"unknown comment '{name}'") for name in directives if name not in DIRECTIVES]
        if match["image"]:
            if "figure" in directives:
                is_slow = "slow" in directives or bool(last_example and last_example.is_slow)
                page.elements.append(Image(line, directives["figure"], match["image"], is_slow))
                awaiting_result = None
            continue

        body = re.sub(f"(?m)^{match['indent']}", "", match["body"])
        block = Block(line, match["language"], body, directives, match.span("body"), match["indent"])
        follows_directly = not text[end_of_example : match.start()].strip()
        if last_example and follows_directly and block.language in OUTPUT_LANGUAGES and not block.is_only_shown:
            last_example.output = block
            awaiting_result = None
            continue
        page.elements.append(block)
        if block.is_example:
            last_example = awaiting_result = block
            end_of_example = match.end()
        elif not body.strip():
            page.errors.append((line, "this block is empty, and does not directly follow an example that is run"))
    end_section()
    return page


def _read_directives(comments: str) -> dict[str, str]:
    """Return {"lines": "8", "varies": ""} for "<!-- lines: 8 --> <!-- varies -->"."""
    parts = [comment.partition(":") for comment in re.findall(r"<!--(.*?)-->", comments)]
    return {name.strip(): value.strip() for name, _, value in parts}


def with_new_bodies(text: str, bodies: list[tuple[Block, str]]) -> str:
    """Return the page with a new body in each of these blocks, which are in the page's order."""
    for block, body in reversed(bodies):
        start, end = block.span
        text = text[:start] + textwrap.indent(body, block.indent) + text[end:]
    return text
