"""Read Pajek networks. networkx and igraph refuse or misread relations, and *Arcs beside *Edges."""

import re
from array import array

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.fields import numbered_lines
from gpu_nmmv.networks.io.hints import Hints, pick
from gpu_nmmv.networks.io.layout import is_number
from gpu_nmmv.networks.io.records import Records, columns_of
from gpu_nmmv.networks.io.source import check_nodes

_EDGES, _LISTS = ("*edges", "*arcs"), ("*edgeslist", "*arcslist")
_SINGULAR = {"*edge": "*edges", "*arc": "*arcs", "*edgelist": "*edgeslist", "*arclist": "*arcslist"}
_VALUES = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def _one_relation(text: bytes, hints: Hints) -> bytes:
    """With blank lines for the sections of all others. One goes by its number or its name."""
    heads = rb'(?mi)^[ \t]*\*[a-z]+[ \t]*:(\d+)[ \t]*(?:"([^"\n]*)")?.*(?:\n(?![ \t]*\*).*)*'
    numbers = {name.decode(): found[0] for found in re.findall(heads, text) for name in found if name}
    if not numbers:  # each line may still begin with the number of its relation
        return text
    wanted = numbers[pick(numbers, (), hints)]
    return re.sub(heads, lambda found: found[0] if found[1] == wanted else b"\n" * found[0].count(b"\n"), text)


def read(text: bytes, hints: Hints) -> Records:
    nodes, first_mode, section, ignoring, row = -1, 0, "*network", False, 0
    labels: dict[int, str] = {}
    directed = is_matrix = False
    ends, mutual, attributes, relation = array("i"), bytearray(), list[dict[str, object]](), ""

    def add(source: int, target: int, weight: object, of_line: str = "") -> None:
        ends.extend((source, target))
        mutual.append(section.startswith("*edges"))
        attributes.append({key: cell for key, cell in (("weight", weight), ("relation", of_line or relation)) if cell})

    def vertex(word: str) -> int:
        if not 1 <= abs(int(word)) <= nodes:
            raise ValueError(f"there is no vertex {word}")
        return abs(int(word)) - 1

    text = re.sub(rb"(?ms)^[ \t]*/\*.*?\*/", lambda comment: b"\n" * comment[0].count(b"\n"), text)
    if hints.member is not None:
        text = _one_relation(text, hints)
    for number, line in numbered_lines(text):
        of_line = ""
        if section in (*_EDGES, *_LISTS) and (numbered := re.match(r"\s*(\d+)\s*:", line)):
            of_line, line = numbered[1], line[numbered.end() :]
        words = re.sub(r"^\s*\*\s+", "*", line).split() or [line]
        try:
            if words[0].startswith("*"):
                section, row = re.sub(r"[:\d].*", "", words[0].lower()), 0
                section = _SINGULAR.get(section, section)
                title = re.search(r':(\d+)\s*(?:"([^"]+)")?', line)
                relation = title[2] or title[1] if title else ""
                ignoring = section in _VALUES or (ignoring and section == "*vertices")
                if section in ("*network", "*vertices") and nodes >= 0 and not ignoring:
                    raise ValueError("a second network begins")
                if section == "*vertices" and not ignoring:
                    nodes, first_mode = check_nodes(int(words[1])), int(words[2]) if words[2:] else 0
                elif section not in (*_EDGES, *_LISTS, *_VALUES, "*matrix", "*network", "*vertices", "*description"):
                    raise ValueError("the section is unknown")
            elif ignoring or section in ("*network", "*description"):
                continue
            elif section == "*vertices":
                if label := re.match(r'\s*\S+\s+(?:"([^"]*)"|(\S+))', line):
                    labels[vertex(words[0])] = label[1] or label[2] or words[0]
            elif section == "*matrix":
                values = [float(word) for word in words]
                if len(values) != nodes - first_mode:
                    raise ValueError(f"a row of the matrix needs {nodes - first_mode} entries")
                row, is_matrix = row + 1, True
                for column in np.flatnonzero(np.nan_to_num(values, posinf=0, neginf=0)):
                    add(vertex(str(row)), first_mode + int(column), values[column])
            else:
                weight = words[2] if section in _EDGES and words[2:] and is_number(words[2]) else ""
                for word in words[1:] if section in _LISTS else [words[1]]:
                    add(vertex(words[0]), vertex(word), -1 if section in _LISTS and int(word) < 0 else weight, of_line)
                directed |= section.startswith("*arcs")
        except (ValueError, IndexError) as error:
            reason = "a field is missing" if isinstance(error, IndexError) else error
            raise InputError(f"line {number} is malformed ({reason}): {line[:80]!r}") from None

    names, notes = np.arange(1, nodes + 1), []
    if labels:
        named = [labels.get(node, str(node + 1)) for node in range(nodes)]
        if len(set(named)) == nodes:
            names = np.array(named, object)
        else:
            notes.append("labels repeat, so nodes are named by their numbers")
    edges, both_ways = np.asarray(ends, np.int32).reshape(-1, 2), np.frombuffer(mutual, bool)
    records = Records("Pajek", names, edges, directed, notes, attributes=columns_of(attributes), mutual=both_ways)
    records.is_matrix = is_matrix
    return records
