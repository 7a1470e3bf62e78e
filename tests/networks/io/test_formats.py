"""Text formats, encodings and packing: what is read, what is refused, and what the user is told."""

import bz2
import csv
import gzip
import io
import lzma
import tarfile
import zipfile

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import resolve_network, scan
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array

from gpu_nmmv import InputError
from gpu_nmmv.networks.io import limits
from gpu_nmmv.networks.io.text.fields import read_rows, split_fields

EDGE_NAMES = {"1-2", "2-3", "1-3", "3-7", "7-10"}
ROWS = [(1, 2), (2, 3), (3, 1), (3, 7), (7, 10)]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Return a function that writes text or bytes to a file without a suffix, and reads the network from it."""
    path = tmp_path_factory.mktemp("files") / "network"

    def read(content, network_format=None):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return resolve_network(path, network_format)

    return read


def edge_names(network):
    """Return each edge as the sorted names of its ends, such as "a-b"."""
    return {"-".join(map(str, sorted(network.names[edge]))) for edge in network.given.edge_list()}


def rows(pattern):
    """Return a line for each of the ROWS. The pattern gets the two ends, and the row's `number`."""
    return "".join(pattern.format(*row, number=number) + "\n" for number, row in enumerate(ROWS, 1))


@pytest.mark.parametrize(
    "text",
    [
        rows("{} {}"),
        "# Nodes: 5 Edges: 5\n# From\tTo\n" + rows("{}\t{}").replace("\t", " ", 1),
        "% sym\n% 5 5 5\n" + rows("{} {} 1 1247658439"),
        "// made by hand\n\n" + rows("  {}   {}  # a remark\n"),
        "# source, target\n" + rows("{}, {}"),
        "Id,Target,Source,Weight\n" + rows("{number},{1},{0},0.5"),
        ",source,target\n" + rows("{number},{},{}"),
        '"from" "to"\n' + rows('"{number}" {} {}'),
        "My survey of 2020\n\nwho;whom;w\n" + rows("{};{};0,5") + ";;\n",
        "sep=;\n" + rows('"{}";"{}"'),
        rows("{}|{}|"),
        rows('"{}" , "{}" '),
        rows("{} {} 0,5"),
        rows("{}.0,{}.0"),
        rows("{:.18e} {:.18e}"),
        rows("{:.0E},{}"),
        rows("{} {} {{'weight': 1, 'b': 2}}"),
        "5 5\n" + rows("{} {}"),
        "5 5 5\n" + rows("{} {}"),
        "5\n" + rows("{} {}"),
        rows("{0} {1}\n{1} {0}\n{0} {0}"),
    ],
)
def test_the_style_of_an_edge_list_does_not_change_its_graph(load, text):
    network = load(text)
    assert edge_names(network) == EDGE_NAMES
    assert network.identity == load(rows("{} {}")).identity


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"New York" Oslo\nOslo NA\nNA C#\n', {"New York-Oslo", "NA-Oslo", "C#-NA"}),
        ("Title\nSource\tTarget\nNew York\tO'Neil, J\nnull\tNew York\n", {"New York-O'Neil, J", "New York-null"}),
        ('a,"b ""x"", c"\na,d\n', {'a-b "x", c', "a-d"}),
        ("# a remark\n#one,#two\n#two,three\n", {"#one-#two", "#two-three"}),
        ("n1 n2\nn2 n3\nn3 n1\n", {"n1-n2", "n2-n3", "n1-n3"}),
        ("who,whom,weight\na,b,1\nb,c,2\n", {"a-b", "b-c"}),
        ("007 7\n7 8\n", {"007-7", "7-8"}),
        ("0 99999999999999\n0 1e+05\n", {"0-99999999999999", "0-100000"}),
        ("% bip unweighted\n1 1\n1 2\n", {"left:1-right:1", "left:1-right:2"}),
        (",a,b,c\na,0,1,0\nb,1,0,2.5\nc,0,2.5,0\n", {"a-b", "b-c"}),
        (",1,2,3\n1,,1,\n2,1,,1\n3,,1,\n", {"1-2", "2-3"}),
        ("\t0\t1\t2\n0\t0\t1\t0\n1\t1\t0\t1\n2\t0\t1\t0\n", {"0-1", "1-2"}),
        (",1,,1\n1,,1,\n,1,,\n1,,,\n", {"0-1", "1-2", "0-3"}),
        ("  1 2 3 4\n1 0 1 0 0\n2 1 0 1 0\n3 0 1 0 1\n4 0 0 1 0\n", {"1-2", "2-3", "3-4"}),
        (",1,1\n1,,1\n1,1,\n", {"0-1", "1-2", "0-2"}),
        (",1,\n1,,1\n,1,\n", {"0-1", "1-2"}),
        ("Friends\n,1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n", {"1-2", "2-3"}),
        ("\t1\t2\n2 3\n3 4\n", {"1-2", "2-3", "3-4"}),
        ("a;b;c\n0;1;1\n1;0;0\n1;0;0\n", {"a-b", "a-c"}),
        ("0,1,2\n0,1,1\n1,0,0\n1,0,0\n", {"0-1", "0-2"}),
        ("0 1 1\n0 0 0\n0 0 0\n", {"0-1", "0-2"}),
        ("%MatrixMarket matrix coordinate pattern symmetric\n4 4 3\n2 1 1\n3 2 1\n4 1 0\n", {"1-2", "2-3"}),
        ('Creator "x"\ngraph [ node [ id "a" ] node [ id 2 label "B &amp; ]" graphics [ id 9 ] ]\n# no\n'
         'edge [ source "a" target 2 ] edge [ source 2 target "a" ] ]', {"B & ]-a"}),
        ('% note\n*Network n\n*Vertices 4\n1 "a b" 0.1\n2 c\n*Arcs\n*Edgeslist\n1 2 3\n'
         '*Partition p\n*Vertices 4\n1\n', {"a b-c", "3-a b"}),
        ("*vertices 3\n*matrix\n0 1 0\n0 0 1\n0 0 0\n", {"1-2", "2-3"}),
        ('<gexf><graph><nodes><node id="0.0" label="x"/><node id="1.0"><viz:size/></node></nodes>'
         '<edges><edge source="1.0" target="0.0"/></edges></graph></gexf>', {"1.0-x"}),
        ('<graphml><graph><node id="a"><graph><node id="x"/><node id="y"/><edge source="x" target="y"/></graph></node>'
         '<edge source="a" target="x"/></graph></graphml>', {"a-x", "x-y"}),
        ("graph { subgraph s { a -- b } {a b} -- c }", {"a-b", "a-c", "b-c"}),
    ],
)  # fmt: skip
def test_a_text_gives_the_expected_edges(load, text, expected):
    assert edge_names(load(text)) == expected


@pytest.mark.parametrize(("above", "before"), [("2", ""), ("1", "1")])
def test_a_blank_or_repeated_label_adds_no_node(load, above, before):
    network = load(f",0,1,{above},3\n0,0,1,0,0\n1,1,0,1,0\n{before},0,1,0,1\n3,0,0,1,0\n")
    assert network.given.edge_list().tolist() == [[0, 1], [1, 2], [2, 3]]


def test_weights_beside_an_empty_corner_are_not_taken_for_labels(load):
    assert edge_names(load(",2,5,\n2,,,7\n5,,,\n,7,,\n", "matrix")) == {"0-1", "0-2", "1-3"}


def test_a_single_column_of_numbers_is_refused(load):
    with pytest.raises(InputError, match="may be an edge, or count"):
        load("2\n2\n")


def test_declared_nodes_without_edges_are_kept(load):
    assert load("6 3\n1 2\n2 4\n4 1\n").names.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("text", "cause", "network_format", "expected"),
    [
        ("pupil,friend\na,b\nb,c\nc,a\n", "line 1 may be a header", "edgelist:header=yes", {"a-b", "b-c", "a-c"}),
        ("a,b\n#c,a\nb,d\n", "line 2 may be a comment", "edgelist:comments=no", {"a-b", "#c-a", "b-d"}),
        ("3 2\n1 2\n1 3\n", "line 1 may be an edge", "edgelist:counts=yes", {"1-2", "1-3"}),
        ("a pp b\nb pp c\n", "3 words", "edgelist:columns=1+3", {"a-b", "b-c"}),
        ("1 2 3\n2 3\n3 4\n4 1\n", "line 1 has 3 fields", "adjlist", {"1-2", "1-3", "2-3", "3-4", "1-4"}),
        ("id,a,b\n1,5,6\n2,6,7\n", "which columns", "edgelist:columns=2+3", {"5-6", "6-7"}),
        ("1 2\n2 3\n3 x\n", "line 3 is malformed", "edgelist:names=yes", {"1-2", "2-3", "3-x"}),
        ("0 2 5\n3 0 1\n2 4 0\n", "matrix or weighted edges", "edgelist", {"0-2", "0-3", "2-4"}),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(load, text, cause, network_format, expected):
    with pytest.raises(InputError, match=cause) as refusal:
        load(text)
    assert network_format.partition("=")[0] in str(refusal.value)
    assert edge_names(load(text, network_format)) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no edges"),
        ("source,target\n", "no edges"),
        ("# c\n1 2\n\n3\n2 3\n", "line 4"),
        ("1,2\n,3\n2,3\n", "line 2"),
        ("1,2\n#N/A,3\n2,3\n", "line 2"),
        (",a,b,c\na,0,NaN,1\nb,1,0,0\nc,1,0,0\n", "line 2"),
        ("é,è\nè,à\nà,".encode() + b"\xe9", "line 3"),
        ('a,b\n"c,d\nb,c\n', "line 2"),
        ("a b\nNew York b\nb c\n", "line 2"),
        ("s,w,x,y,z\na,0,1,#REF!,1\nb,1,0,1,0\nc,0,1,0,1\nd,1,0,1,0\n", "line 1 looks like"),
        (",x,y,z\na,1,1,0\nb,0,0,1\nc,0,1,0\n", "different labels"),
        (",a,b,c,d\na,0,1,0,1\nb,1,0,1,0\nc,0,1,0,1\n", "cut short"),
        ("0,1,0,1\n1,0,1,0\n0,1,0\n1,0,1,0\n", "line 3"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "cut short"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n1 4\n", "line 3"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 4 1\n1 2\n", "square"),
        ("%%MatrixMarket matrix coordinate pattern general\n9000000000 9000000000 1\n1 2\n", "limit"),
        ("*Vertices 9000000000\n", "limit"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3"),
        ("graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]", "line 2"),
        ("graph [ node [ id 1 ]", "cut short"),
        ("graph [ node [ id 1 ] ]\ngraph [ node [ id 2 ] ]", "line 2 begins a second graph"),
        ("graph [" + " a [" * 200, "nested"),
        ("<graphml>" + "<a>" * 200, "nested"),
        ("<graphml>\n<graph>\n</graphml>", "line 3"),
        ('<!DOCTYPE g [<!ENTITY a "aaaa">]><graphml><node id="&a;"/></graphml>', "entity"),
        ("<!DOCTYPE html><html></html>", "download"),
        (bytes(range(256)), "not text"),
        (b"\xef\xbb\xbfa,b\nb,\xe9\n", "line 2 is not valid UTF-8"),
        ("# a\nb\n# b\nc 1.2.3\n# c\na\n", "malformed LGL"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], "damaged"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def zipped(content, *further_names, further_content=None):
    """Return a zip archive of a network, the clutter that usually comes with one, and any further files."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("net/a.edges", "readme.html", "__MACOSX/._a.edges"):
            archive.writestr(name, content)
        for name in further_names:
            archive.writestr(name, further_content or content)
    return buffer.getvalue()


def tarred(content):
    """Return an archive as KONECT packs it."""
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:bz2") as archive:
        for name in ("k/out.k", "k/meta.k", "k/README.k"):
            item = tarfile.TarInfo(name)
            item.size = len(content)
            archive.addfile(item, io.BytesIO(content))
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped, tarred])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_the_way_of_saving_a_file_changes_nothing(load, pack, encoding):
    text = "Zoë,Émile\r\n\r\nÉmile,Œuvre €\rZoë,Ann\n"
    network = load(pack(text.encode(encoding)))
    assert network.names.tolist() == ["Zoë", "Émile", "Œuvre €", "Ann"]
    assert network.identity == load("0 1\n1 2\n0 3\n").identity


CYRILLIC = "Ёж,Аист\nАист,Як\nЯк,Бык\n".encode("cp1251")


def test_another_code_page_gives_the_same_graph(load):
    assert load(CYRILLIC).identity == load(CYRILLIC, "auto:encoding=cp1251").identity


def test_naming_the_code_page_gives_the_right_names(load):
    assert load(CYRILLIC, "auto:encoding=cp1251").names[0] == "Ёж"


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-16-le", "cp850"])
def test_an_encoding_without_a_mark_is_recognized(load, encoding):
    assert load("Zoë,Müller\nMüller,Ann\n".encode(encoding)).names.tolist() == ["Zoë", "Müller", "Ann"]


def test_the_encoding_that_xml_declares_is_used(load):
    graph = '<graph edgedefault="undirected"><node id="Łódź"/><node id="b"/><edge source="Łódź" target="b"/></graph>'
    content = f'<?xml version="1.0" encoding="ISO-8859-2"?>\n<graphml>{graph}</graphml>'.encode("iso8859_2")
    assert load(content).names.tolist() == ["Łódź", "b"]


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_the_parts_of_a_sparse_matrix_keep_its_directions(tmp_path, layout):
    matrix = coo_array(np.eye(3, k=1)).asformat(layout)
    parts = {f"adj_{name}": getattr(matrix, name) for name in ("data", "indices", "indptr", "shape", "format")}
    np.savez(tmp_path / "parts.npz", **parts)
    networks = (resolve_network(source, direction="along") for source in (tmp_path / "parts.npz", np.eye(3, k=1)))
    assert len({network.identity for network in networks}) == 1


@pytest.mark.parametrize("name", ["Œuvre€", "µm", "a→b", "😀", "山田"])
def test_short_utf8_is_never_taken_for_another_encoding(load, name):
    assert load(f"Bob,Zoë\r\nZoë,{name}\r\n").names.tolist() == ["Bob", "Zoë", name]


def test_an_archive_of_two_networks_is_refused(load):
    with pytest.raises(InputError, match="member=NAME"):
        load(zipped(b"1 2\n", "b.edges", further_content=b"1 3\n"))


def test_a_member_of_an_archive_can_be_chosen(load):
    assert load(zipped(b"1 2\n", "b.edges"), "auto:member=b.edges").given.edges == 1


def test_too_many_layers_of_packing_are_refused(load):
    content = b"1 2\n"
    for _ in range(limits.MAX_PACKING_DEPTH + 1):
        content = gzip.compress(content)
    with pytest.raises(InputError, match="layers"):
        load(content)


def test_a_file_that_grows_too_much_is_refused(load, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 10**5)
    with pytest.raises(InputError, match="unpacks to more"):
        load(bz2.compress(b"1 2\n" * 10**5))


def npz(**arrays):
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def test_an_npz_is_not_unpickled(load):
    with pytest.raises(InputError, match="no sound"):
        load(npz(edges=np.array([{}]), names=np.arange(2)))


def test_a_sparse_matrix_with_an_index_out_of_range_is_refused(load):
    with pytest.raises(InputError, match="no sound"):
        load(npz(format="csr", shape=[2, 2], data=[1], indices=[7], indptr=[0, 1, 1]))


@pytest.mark.parametrize(
    "notice", ["weights", "self-loops dropped: 1", "repeated edges dropped: 1", "merged: 1", "kept: 1", "3 components"]
)
def test_each_change_to_the_graph_is_reported(load, caplog, notice):
    caplog.set_level("INFO")
    load("1 2 5\n2 1 5\n1 2 5\n3 3 5\n4 5 1\n")
    assert notice in caplog.text


WRITERS = [
    nx.write_gml,
    nx.write_graphml,
    nx.write_gexf,
    nx.write_pajek,
    lambda graph, file: scipy.io.mmwrite(file, nx.to_scipy_sparse_array(graph)),
    lambda graph, file: scipy.io.mmwrite(file, nx.to_numpy_array(graph)),
    lambda graph, file: scipy.sparse.save_npz(file, nx.to_scipy_sparse_array(graph)),
    lambda graph, file: np.savetxt(file, nx.to_numpy_array(graph), delimiter=","),
    lambda graph, file: nx.to_pandas_adjacency(graph).to_csv(file),
    lambda graph, file: nx.to_pandas_adjacency(graph).to_csv(file, index=False),
]


@settings(max_examples=200)
@given(st.integers(3, 14), st.floats(0, 1), st.sampled_from(WRITERS), st.booleans())
def test_what_libraries_write_reads_back(load, nodes, density, write, named):
    graph = nx.gnp_random_graph(nodes, density, seed=1)
    graph = nx.relabel_nodes(graph, lambda node: f"n é {node}") if named else graph
    write(graph, buffer := io.BytesIO())
    assert load(buffer.getvalue()).identity == resolve_network(graph).identity


NAMES = st.text("ab é#%,;|'\"\\=", min_size=1, max_size=5).map(lambda name: f"x{name}y")


@given(st.lists(st.tuples(NAMES, NAMES), min_size=1, max_size=8), st.sampled_from(",;\t|"), st.booleans())
@example([("x;y", 'x" ;y')], ";", False)
def test_any_names_survive_a_csv_writer(load, pairs, separator, quote_all):
    writer = csv.writer(buffer := io.StringIO(), delimiter=separator, quoting=int(quote_all))
    writer.writerows([("source", "target"), *pairs])
    assert edge_names(load(buffer.getvalue())) == {"-".join(sorted(pair)) for pair in pairs if pair[0] != pair[1]}


@settings(max_examples=400)
@given(st.text("a1 \t,\"'\\#{}\u00a0", max_size=10), st.sampled_from(" ,\t"))
def test_arrow_splits_a_line_as_python_does(line, separator):
    try:
        expected = split_fields(line, separator)
    except ValueError:
        assume(False)
    # The first line keeps the table from being empty, since a line without fields gives no row.
    table = read_rows(f"x\n{line}\n".encode(), separator, columns=tuple(range(11)), skip=0, comment_marks=())
    width = table.widths[1] if len(table.line_numbers) > 1 else 0
    assert [column[1].as_py() for column in table.columns[:width]] == expected
    assert (len(table.line_numbers) > 1) == bool(expected)


SCRAPS = ["\n", "\n", " ", ",", "1", "2", "0", "a", '"', "#", "[", "]", "graph [", "node [ id ",
          "*Vertices 2\n", "*Edges\n", "*Matrix\n", "%%MatrixMarket\n", "<graphml>", "<node id='1'/>",
          "source,target\n", "1 2\n", "0,1,0\n"]  # fmt: skip


@settings(max_examples=600)
@given(
    st.lists(st.sampled_from(SCRAPS), max_size=14).map("".join),
    st.sampled_from([None, None, "matrix", "adjlist", "mtx"]),
)
def test_rubbish_gives_a_graph_or_an_input_error(load, text, network_format):
    try:
        network = load(text, network_format)
    except InputError:
        return
    assert len(network.names) == network.given.nodes > 0


def test_a_run_goes_on_with_the_reading_that_it_began_with(tmp_path, caplog):
    path = tmp_path / "ties.txt"
    path.write_text("1 2 1\n2 3 0\n3 1 1\n3 4 1\n")
    scan(tmp_path / "run", path, size=None, network_format="edgelist:ties=3")
    assert scan(tmp_path / "run", path, size=None, realizations=5)["finished"][0] == 40
    assert "keeps to that" in caplog.text
