"""Read Pajek's networks, whose sections each begin with a star. Pajek numbers its nodes, the vertices, from 1.

    *Vertices 3        a second number would say how many of them are of the first kind, in a two-mode network
    1 "Ann"
    *Arcs :1 "likes"   directed edges, here of the relation 1
    1 2 0.5            source, target, weight
    *Edgeslist         undirected edges
    1 2 -3             a vertex and its neighbours; a minus stands for the weight -1
    *Matrix
    0 1 0

A relation is a layer, and becomes an attribute of the edges. A single line can also name one, as in `1: 2 3`.
The readers of networkx and igraph are not used: they refuse or misread relations, and *Arcs beside *Edges.
"""

import re
from array import array

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import choose_member
from gpu_nmmv.networks.io.limits import check_node_count
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords, collect_edge_attributes
from gpu_nmmv.networks.io.text.fields import content_lines
from gpu_nmmv.networks.io.text.values import is_number

SIGNATURE = rb"\*\s*(?:vertices|network|description)\b"
"""A file begins with one of these sections."""

_PAIR_SECTIONS = ("*edges", "*arcs")
_LIST_SECTIONS = ("*edgeslist", "*arcslist")
_PROSE_SECTIONS = ("*network", "*description")
_VALUE_SECTIONS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
"""These give a value for each vertex, under a *Vertices line of their own. They are ignored."""

_SECTIONS = ("*vertices", "*matrix", *_PAIR_SECTIONS, *_LIST_SECTIONS, *_PROSE_SECTIONS, *_VALUE_SECTIONS)
_OTHER_SPELLINGS = {"*edge": "*edges", "*arc": "*arcs", "*edgelist": "*edgeslist", "*arclist": "*arcslist"}

_BLOCK_COMMENT = re.compile(rb"^[ \t]*/\*.*?\*/", re.M | re.S)
_RELATION_SECTION = re.compile(
    rb'^[ \t]*\*[a-z]+[ \t]*:(?P<number>\d+)[ \t]*(?:"(?P<name>[^"\n]*)")?.*'  # a heading that names a relation
    rb"(?:\n(?![ \t]*\*).*)*",  # and the lines up to the next heading
    re.M | re.I,
)
_RELATION_IN_HEADING = re.compile(r':(?P<number>\d+)\s*(?:"(?P<name>[^"]+)")?')
_RELATION_BEFORE_EDGE = re.compile(r"\s*(?P<number>\d+)\s*:")
_VERTEX_LABEL = re.compile(r'\s*\S+\s+(?:"(?P<quoted>[^"]*)"|(?P<unquoted>\S+))')


def read_pajek(text: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a Pajek file. Its relations are joined, unless `member=` picks one."""
    text = _BLOCK_COMMENT.sub(_as_blank_lines, text)
    if options.member is not None:
        text = _keep_one_relation(text, options)
    parser = _PajekParser()
    for line in content_lines(text):
        try:
            parser.take(line.text)
        except (ValueError, IndexError) as error:
            reason = "a field is missing" if isinstance(error, IndexError) else error
            raise InputError(f"line {line.number} is malformed ({reason}): {line.text[:80]!r}") from None
    return parser.build()


def _as_blank_lines(match: re.Match[bytes]) -> bytes:
    """Return as many line breaks as a match has, so that removing it leaves all later lines their numbers."""
    return b"\n" * match[0].count(b"\n")


def _keep_one_relation(text: bytes, options: ReadOptions) -> bytes:
    """Return the text without the sections of other relations than the one whose number or name `member=` gives."""
    numbers_by_name = {}
    for number, name in _RELATION_SECTION.findall(text):
        numbers_by_name[number.decode()] = number
        if name:
            numbers_by_name[name.decode()] = number
    if not numbers_by_name:  # single lines may still name relations, and one of those is selected later as a layer
        return text
    wanted = numbers_by_name[choose_member(numbers_by_name, (), options)]
    return _RELATION_SECTION.sub(
        lambda section: section[0] if section["number"] == wanted else _as_blank_lines(section), text
    )


class _PajekParser:
    """The state of the walk through a file's lines. A malformed line raises a ValueError or an IndexError."""

    def __init__(self) -> None:
        self._section = "*network"
        self._is_in_values = False  # True inside one of the `_VALUE_SECTIONS`
        self._relation = ""  # the relation that the section's heading names
        self._matrix_row = 0  # the number of the section's latest row

        self._vertex_count = -1  # until *Vertices is read
        self._first_mode_count = 0  # in a two-mode network, the columns of a matrix begin after these vertices
        self._labels: dict[int, str] = {}
        self._has_arcs = False
        self._has_matrix = False
        self._ends = array("i")  # the indices of the first edge's source and target, then the second's, and so on
        self._mutual = bytearray()
        self._attributes: list[dict[str, object]] = []

    def take(self, line: str) -> None:
        """Advance by one line."""
        if line.lstrip().startswith("*"):
            self._start_section(line)
        elif self._is_in_values or self._section in _PROSE_SECTIONS:
            return
        elif self._section == "*vertices":
            self._read_vertex(line)
        elif self._section == "*matrix":
            self._read_matrix_row(line)
        else:
            self._read_edges(line)

    def build(self) -> NetworkRecords:
        """Return the records of all lines so far."""
        names = np.arange(1, self._vertex_count + 1)
        notes = []
        if self._labels:
            labels = [self._labels.get(index, str(index + 1)) for index in range(self._vertex_count)]
            if len(set(labels)) == len(labels):
                names = np.array(labels, object)
            else:
                notes.append("labels repeat, so nodes are named by their numbers")
        return NetworkRecords(
            "Pajek",
            names,
            np.asarray(self._ends, np.int32).reshape(-1, 2),
            directed=self._has_arcs,
            notes=notes,
            attributes=collect_edge_attributes(self._attributes),
            mutual=np.frombuffer(self._mutual, bool),
            is_matrix=self._has_matrix,
        )

    def _start_section(self, line: str) -> None:
        keyword, *arguments = re.sub(r"^\s*\*\s+", "*", line).split()
        section = re.sub(r"[:\d].*", "", keyword.lower())  # a relation may follow without a space
        self._section = _OTHER_SPELLINGS.get(section, section)
        if self._section not in _SECTIONS:
            raise ValueError("the section is unknown")
        relation = _RELATION_IN_HEADING.search(line)
        self._relation = (relation["name"] or relation["number"]) if relation else ""
        self._matrix_row = 0

        self._is_in_values = self._section in _VALUE_SECTIONS or (self._is_in_values and self._section == "*vertices")
        if self._is_in_values:
            return
        if self._section in ("*network", "*vertices") and self._vertex_count >= 0:
            raise ValueError("a second network begins")
        if self._section == "*vertices":
            self._vertex_count = check_node_count(int(arguments[0]))
            self._first_mode_count = int(arguments[1]) if len(arguments) > 1 else 0

    def _read_vertex(self, line: str) -> None:
        if label := _VERTEX_LABEL.match(line):
            number = line.split()[0]
            self._labels[self._index(number)] = label["quoted"] or label["unquoted"] or number

    def _read_matrix_row(self, line: str) -> None:
        values = [float(word) for word in line.split()]
        column_count = self._vertex_count - self._first_mode_count
        if len(values) != column_count:
            raise ValueError(f"a row of the matrix needs {column_count} entries")
        self._has_matrix = True
        self._matrix_row += 1
        for column in np.flatnonzero(np.nan_to_num(values, posinf=0, neginf=0)):
            source = self._index(str(self._matrix_row))
            self._add_edge(source, self._first_mode_count + int(column), values[column], self._relation)

    def _read_edges(self, line: str) -> None:
        """Read a line that holds one edge, or a vertex and its neighbours."""
        relation = self._relation
        if prefix := _RELATION_BEFORE_EDGE.match(line):
            relation = prefix["number"]
            line = line[prefix.end() :]
        words = line.split()
        if self._section in _LIST_SECTIONS:
            for neighbour in words[1:]:
                source, target = self._index(words[0]), self._index(neighbour)
                self._add_edge(source, target, -1 if int(neighbour) < 0 else None, relation)
        else:
            source_number, target_number = words[0], words[1]
            weight = words[2] if len(words) > 2 and is_number(words[2]) else None  # or else a drawing instruction
            self._add_edge(self._index(source_number), self._index(target_number), weight, relation)
        self._has_arcs |= self._section.startswith("*arcs")

    def _index(self, vertex_number: str) -> int:
        """Return the index of a vertex, whose number may have a minus."""
        number = abs(int(vertex_number))
        if not 1 <= number <= self._vertex_count:
            raise ValueError(f"there is no vertex {vertex_number}")
        return number - 1

    def _add_edge(self, source: int, target: int, weight: object, relation: str) -> None:
        self._ends.extend((source, target))
        self._mutual.append(self._section.startswith("*edges"))
        attributes = {"weight": weight, "relation": relation}
        self._attributes.append({key: value for key, value in attributes.items() if value})
