"""What the first lines of a delimited file tell: its separator, its title and header, its columns."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.fields import COMMENT_MARKS, numbered_lines, split
from gpu_nmmv.networks.io.hints import SEPARATORS, Ambiguous, Hints

SAMPLE = 200
MOST_TITLES = 20

WHOLE = r"[-+]?\d+(?:\.0*)?|\d(?:\.\d+)?[eE]\+?\d\d?"
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
is_date = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{4}( .*)?|\d\d?:\d\d(:[\d.]+)?").fullmatch
MISSING = ("na", "n/a", "nan", "<na>", "null", "none", "-", "?")
INFINITE = ("inf", "+inf", "-inf", "infinity", "-infinity")
TRUTHS = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0, "yes": 1.0, "no": 0.0}
_PAIRS = (
    "i j", "u v", "caller callee", "follower followee", "follower followed", "citing cited", "parent child",
    "winner loser", "trustor trustee", "rater ratee", "nominator nominee", "predator prey",
)  # fmt: skip
_THING = r"(?:node|vertex|id|name|user|protein|gene|person|actor|character|author|label)"
_ENDS = [
    re.compile(rf"{_THING}?(?:{words}){_THING}{{0,2}}|{_THING}{{1,2}}(?:{numbers})|[vn]{numbers[0]}")
    for words, numbers in (
        ("source|src|from|origin|sender|start|tail|ego", "1|a|i|u"),
        ("target|tgt|dst|dest|destination|to|receiver|recipient|end|head|alter", "2|b|j|v"),
    )
]


def is_whole(field: str) -> bool:
    return bool(re.fullmatch(WHOLE, field, re.ASCII))


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


class Head:
    """The first rows, as (line number, fields), and the comments that come before them."""

    def __init__(self, text: bytes, hints: Hints, marks: tuple[str, ...] = COMMENT_MARKS) -> None:
        self.marks: tuple[str, ...] = () if hints.comments is False else marks
        self.skip = hints.skip
        lines = list(islice(numbered_lines(text, self.marks, self.skip), SAMPLE))
        if not lines and hints.comments is None and re.search(rb"(?m)^#\w+\W+#\w", text[: 2**16]):  # only hashtags
            self.marks = tuple(f"{mark} " for mark in COMMENT_MARKS)
            lines = list(islice(numbered_lines(text, self.marks, self.skip), SAMPLE))
        if lines and re.fullmatch(r'"?sep=."?', lines[0][1], re.I):  # Excel's
            self.skip = lines.pop(0)[0]
        self.separator = hints.separator or _separator([line for _, line in lines])
        self.rows = [(number, fields) for number, line in lines if (fields := _lenient(line, self.separator))]
        if not self.rows:
            if text.strip() and self.marks:
                raise Ambiguous("it holds no edges, only what look like comments", "edgelist:comments=no")
            raise InputError("it holds no edges")
        self.complete = len(lines) < SAMPLE - 1
        self.comments = b"\n".join(text[: 2**16].split(b"\n")[: self.rows[0][0] - 1]).decode(errors="ignore")
        self._text, self._lines = text, dict(lines)

    def commented_rows(self) -> Iterator[tuple[str, list[str]]]:
        """Yield each way in which a comment could be a header, as a separator and its fields, from the last line up."""
        for line in self.comments.splitlines()[::-1]:
            bare = re.sub(r"^\W+(?:(?:columns|fields|format)\s*:\s*)?", "", line, flags=re.I)
            for separator in (self.separator, ",", " "):
                yield separator, _lenient(bare, separator)

    def padded(self, number: int, header: list[str]) -> list[str]:
        """Return the header of this line with its empty titles at the end, if no line has more fields than it.

        A spreadsheet gives every row as many fields as the longest, so a remark beside the table is in a column without
        a title. A line with still more fields has a separator inside a name or a number instead.
        """
        line, mark = self._lines[number], re.escape(self.separator).encode()
        if self.separator == " " or not line.rstrip(' "').endswith(self.separator):
            return header
        width = len(_lenient(f"{line}{self.separator}end", self.separator)) - 1
        longer = rb"(?m)^(?:(?:\"[^\"\n]*+\"|[^%b\n])*+%b){%d}" % (mark, mark, width)
        return header if re.search(longer, self._text) else header + [""] * (width - len(header))


def _lenient(line: str, separator: str) -> list[str]:
    with suppress(ValueError):
        return split(line, separator)
    return [line]


def _separator(lines: list[str]) -> str:
    """That of a header; or the one that most often gives two whole numbers; or the rarest that splits most lines."""
    for line, separator in product(lines[:1], SEPARATORS.values()):
        if len(names := _lenient(line, separator)) == 2 and named_ends(names) and separator in lines[-1] != line:
            return separator
    if lines[1:] and lines[0].startswith("\t") and lines[0].count("\t") == lines[-1].count("\t") > 2:
        return "\t"  # a table's corner is empty
    lines = lines[-50:]
    cut = {separator: [_lenient(line, separator) for line in lines] for separator in SEPARATORS.values()}
    numeric = {sep: sum(len(row) > 1 and all(map(is_whole, row[:2])) for row in rows) for sep, rows in cut.items()}
    best = max(numeric, key=numeric.__getitem__)
    if cut[best] == cut[" "] and best == "\t" and all(is_number(field) for row in cut[best] for field in row):
        return " "  # published files mix the two
    if 2 * numeric[best] >= len(lines):
        return best
    if all(len(row) == 3 and is_number(row[2]) and "," in row[2] for row in cut[" "]) and "\t" not in lines[0]:
        return " "  # the commas are decimal ones
    splits = {separator: sum(len(row) > 1 for row in rows) for separator, rows in cut.items()}
    enough = 0.5 * max(splits.values())
    return next((separator for separator, count in splits.items() if count > enough), " ")


@dataclass(frozen=True)
class Layout:
    skip: int  # lines before the edges
    columns: tuple[int, ...]
    header: list[str] | None
    notes: list[str]
    named: bool = False  # whether a header says which columns hold the ends
    backwards: bool = False  # whether it says that the first of `columns` is the target


def find_layout(head: Head, hints: Hints) -> Layout:
    rows = head.rows
    width = len(rows[-1][1])
    named = [(place, ends) for place, (_, fields) in enumerate(rows[:MOST_TITLES]) if (ends := named_ends(fields))]
    columns = hints.columns or (0, 1)
    titles = _count_titles([fields for _, fields in rows], columns)

    if not hints.columns and width > 2:
        later = [fields for _, fields in rows[-SAMPLE // 2 :][1:]]
        filled = [column for column in range(width) if any(fields[column:][:1] != [""] for fields in later)]
        columns = tuple(filled[:2]) if len(filled) > 1 else columns
    if hints.header is False:
        return Layout(head.skip, columns, None, [])
    ends = None
    if named and not any(_has_ids(fields, columns) for _, fields in rows[: named[0][0]]) and _leads(rows, named[0][0]):
        before, ends = named[0][0] + 1, named[0][1]
    else:
        before = max(titles, bool(hints.header), _before_row_names(rows))
    if not before:
        return _from_comment(head, columns, bool(hints.columns))
    number, fields = rows[before - 1]
    if width == len(fields) + 1 > 2 and _before_row_names(rows[before - 1 :]):  # R writes no header over them
        fields, ends = ["", *fields], tuple(end + 1 for end in ends) if ends else (1, 2) if width == 3 else None
    notes = [f"skipped {'a title and ' if before > 1 else ''}line {number} ({head.separator.join(fields)[:60]!r})"]
    columns = hints.columns or ends or columns
    if len(fields) < 2:
        return Layout(number, columns, None, notes, bool(ends))
    if not _has_shifted_row([row for _, row in rows[before:]], columns, len(fields)):
        fields = head.padded(number, fields)
    return Layout(number, columns, fields, notes, bool(ends))


def _has_shifted_row(rows: list[list[str]], ends: tuple[int, ...], width: int) -> bool:
    """Return whether a row that is too long names a further node, as it does in a list or after a name cut in two.

    A number that still has a title is no node, though one may be called so.
    """
    names = {row[end] for row in rows for end in ends if end < len(row)} - {""}
    return any(
        cell in names and (column >= width or not is_number(cell))
        for row in rows
        if len(row) > width
        for column, cell in enumerate(row)
        if column > max(ends)
    )


def _from_comment(head: Head, columns: tuple[int, ...], given: bool) -> Layout:
    """With the header that is commented out, if one names the ends."""
    for _, fields in head.commented_rows():
        if len(fields) == len(head.rows[-1][1]) and (ends := named_ends(fields)):
            backwards = not given and ends[0] > ends[1]
            return Layout(head.skip, columns if given else tuple(sorted(ends)), fields, [], True, backwards)
    return Layout(head.skip, columns, None, [])


def _before_row_names(rows: list[tuple[int, list[str]]]) -> bool:
    """Whether the first row is words, one fewer than the later rows' fields, whose first ones never repeat."""
    (_, top), *later = rows
    shaped = len(top) > 1 and {len(fields) for _, fields in later} == {len(top) + 1} and not any(map(is_number, top))
    counts_up = all(fields[0] == str(place) for place, (_, fields) in enumerate(later, 1))
    return shaped and len({fields[0] for _, fields in later}) == len(later) and (counts_up or _leads(rows, 0))


def named_ends(fields: list[str]) -> tuple[int, ...] | None:
    words = [re.sub(r"[\W_]", "", field.lower()) for field in fields]
    found = [[place for place, word in enumerate(words) if end.fullmatch(word)] for end in _ENDS]
    for exact in (("source", "target"), ("from", "to")):
        if set(exact) <= set(words):
            return tuple(map(words.index, exact))
    if all(found):
        return found[0][0], found[1][0]
    bare = [word if len(word) < 3 else word.removesuffix("id") for word in words]
    pairs = (pair for pair in map(str.split, _PAIRS) if {*pair} <= {*bare})
    return next((tuple(sorted(map(bare.index, pair))) for pair in pairs), None)


def _leads(rows: list[tuple[int, list[str]]], place: int) -> bool:
    """Whether a row of header-like words is one: nodes may be called n1 and n2, or start and end."""
    words = set(rows[place][1]) - {""}
    if len(rows) > 1 and all(len(cell) == 1 and cell.isalpha() for _, fields in rows for cell in fields[:2]):
        return False
    others = [fields for _, fields in rows if fields != rows[place][1]]
    later = {cell for fields in others[place:] for cell in fields}
    begun = any(len(fields) == len(rows[place][1]) and set(fields) & later for fields in others[:place])
    return not (begun or any(words & set(fields) for fields in others))


def _has_ids(fields: list[str], columns: tuple[int, ...]) -> bool:
    return len(fields) > max(columns) and all(is_whole(fields[column]) for column in columns)


def _count_titles(rows: list[list[str]], columns: tuple[int, ...]) -> int:
    """Leading rows that cannot be edges like the later ones."""
    later = rows[len(rows) // 2 :]
    numeric = [all(len(row) > column and is_number(row[column]) for row in later) for column in range(len(rows[-1]))]
    if 2 * sum(_has_ids(row, columns) for row in later) > len(later):
        numeric = [column in columns for column in range(len(numeric))]
    for place, row in enumerate(rows[: min(MOST_TITLES, len(rows) - 1)]):
        words = [not is_number(field) for field, number in zip(row, numeric) if number]
        prose = any(numeric) and len(row) > len(numeric) and not any(map(is_number, [row[0], row[len(numeric)]]))
        if not (prose or (words and all(words)) or (len(row) == 1 and not is_whole(row[0]))):
            return place
    return min(MOST_TITLES, len(rows) - 1)
