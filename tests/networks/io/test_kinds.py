"""Each kind of file gives the right graph, or a refusal whose first suggested --network-format does.

The tables below hold functions that write a networkx graph `g` as the text or the bytes of a file.
"""

import io
import json
import re
import shlex
import unicodedata
import zipfile
from typing import Any, NamedTuple

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from helpers import resolve_network

from gpu_nmmv import InputError
from gpu_nmmv.networks.io import limits

GRAPHS = [nx.connected_watts_strogatz_graph(15, 4, 0.4, seed=1), nx.barabasi_albert_graph(60, 2, seed=2)]


def word(node):
    """Return a name for a node that has no digits, such as paa."""
    return f"p{chr(97 + node % 26)}{chr(97 + node // 26)}"


def named(graph, name=word):
    return nx.relabel_nodes(graph, name)


def lines(graph, pattern, head="", times=1):
    """Return the `head`, and then a line for each edge, so many `times` over.

    The pattern can use the ends as numbers {i} {j} or as words {a} {b}, the row's number {n}, a time {t} and a
    weight {w}.
    """
    return head + "".join(
        pattern.format(i=i + 1, j=j + 1, a=word(i), b=word(j), n=n, t=1000 + 20 * (n // 2), w=1 + n % 3) + "\n"
        for n, (i, j) in enumerate(list(graph.edges) * times, 1)
    )


def written(write, *arguments, **options):
    """Return the bytes from a function that takes the file last, as networkx's writers do."""
    write(*arguments, buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def saved(save, *arguments, **options):
    """Return the bytes from a function that takes the file first, as NumPy's do."""
    save(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def table(graph, values=(0, 1), diagonal=None, corner="", name=word):
    """Return a labelled matrix as CSV, with the two `values` for no edge and an edge."""
    frame = nx.to_pandas_adjacency(named(graph, name), dtype=int).map(values.__getitem__).astype(object)
    for node in frame.index if diagonal else []:
        frame.loc[node, node] = diagonal
    return frame.to_csv(index_label=corner)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def archive(**members):
    """Return a zip archive. The keyword edges_csv gives the file edges.csv."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as file:
        for name, content in members.items():
            file.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def pairs(graph):
    return [(i, j) for i in graph for j in graph if i < j]


def metis(graph, weight=""):
    rows = (" ".join(f"{other + 1}{weight}" for other in graph[node]) for node in graph)
    return f"% a remark\n{len(graph)} {graph.size()}{' 1' * bool(weight)}\n" + "\n".join(rows) + "\n"


def weighted(graph):
    """Return the adjacency matrix with random weights, which are not symmetric."""
    return nx.to_numpy_array(graph) * np.random.default_rng(1).integers(1, 9, (len(graph),) * 2)


def attributed(graph):
    return nx.Graph([(*edge, {"weight": 2, "kind": "old friend"}) for edge in graph.edges])


def tuples(graph):
    return named(graph, lambda node: divmod(node, 4))


def spaced(graph):
    return named(graph, lambda node: f"{word(node)} van {word(node)}")


def edge_table(graph, *names):
    return pd.DataFrame(list(graph.edges), columns=names or None)


def crosstab(graph, **how):
    return pd.crosstab(*(pd.Series(ends) for ends in zip(*graph.edges)), **how)


def parts(prefix, matrix, *names):
    """Return the arrays of which a sparse matrix consists, under names with a prefix."""
    return {prefix + name: getattr(matrix, name) for name in ("data", "shape", *names)}


def records(graph, **more):
    """Return a dictionary for each node, in which `knows` lists its neighbours."""
    return [{"size": n, "name": word(n), "at": [0.5, n], "knows": [word(m) for m in graph[n]]} | more for n in graph]


def matrices(*layers):
    """Return the matrices as text, one below the other."""
    return "".join(saved(np.savetxt, layer, fmt="%d").decode() for layer in layers)


def edge_array(graph):
    return np.array(graph.edges)


ORIENTATIONS = ("columns", "index", "records", "split", "table", "values")
# Files that are read without a question.
READ = {
    **{
        f"pandas' {way} of {name}": lambda g, way=way, make=make: make(g).to_json(orient=way)
        for way in ORIENTATIONS
        for name, make in {
            "edges": lambda g: edge_table(g, "source", "target").assign(weight=2.5),
            "named edges": lambda g: edge_table(named(g), "from", "to"),
            "bare edges": lambda g: edge_table(g).rename(columns=str),
            "a matrix": lambda g: nx.to_pandas_adjacency(named(g)),
        }.items()
    },
    "json lines": lambda g: edge_table(g, "source", "target").to_json(orient="records", lines=True),
    "json columns": lambda g: json.dumps(edge_table(g, "src", "dst").to_dict("list")),
    "json long rows": lambda g: json.dumps(edge_array(g).T.tolist()),
    "json edge index": lambda g: json.dumps({"x": np.eye(3).tolist(), "edge_index": edge_array(g).T.tolist()}),
    "json nodes and edge index": lambda g: json.dumps({"nodes": list(g), "edge_index": edge_array(g).T.tolist()}),
    "json records of neighbours": lambda g: json.dumps(records(g)),
    "json records by name": lambda g: json.dumps({row.pop("name"): row for row in records(g)}),
    "json nodes with neighbours": lambda g: json.dumps({"title": "x", "nodes": records(g)}),
    "json weighted neighbours": lambda g: json.dumps({word(n): [[word(m), 0.5] for m in g[n]] for n in g}),
    "json dictionaries": lambda g: json.dumps(nx.to_dict_of_dicts(attributed(named(g)))),
    "json neighbours by place": lambda g: json.dumps([list(g[n]) for n in g]),
    "cross-table": lambda g: crosstab(named(g)).to_csv(),
    "cross-table with margins": lambda g: crosstab(named(g), margins=True).to_csv(),
    "cross-table of numbers": lambda g: crosstab(g).to_csv(),
    "cross-table in json": lambda g: crosstab(named(g)).to_json(),
    "cross-table in a sheet": lambda g: workbook(
        a=pd.read_csv(io.StringIO(crosstab(named(g)).to_csv()), header=None).to_numpy().tolist()
    ),
    "labels from 0 and from 1": lambda g: nx.to_pandas_adjacency(g).rename(columns=lambda n: n + 1).to_csv(),
    "edges beside notes": lambda g: workbook(Notes=[("by", "me"), ("in", "May")], Links=[("from", "to"), *g.edges]),
    "edges beside a small square": lambda g: saved(
        np.savez, p=np.eye(4), edge_index=edge_array(g).T, x=np.ones((9, 5))
    ),
    "edges in a struct": lambda g: saved(scipy.io.savemat, {"G": {"edges": edge_array(g), "mixing": np.eye(4)}}),
    "edges beside features": lambda g: archive(features_csv="1,2,3\n4,5,6\n", edges_csv=lines(g, "{i},{j}")),
    "sparse parts": lambda g: saved(
        np.savez,
        **parts("adj_", nx.to_scipy_sparse_array(g), "indices", "indptr"),
        **parts("attr_", scipy.sparse.csr_array(np.ones((len(g), 4))), "indices", "indptr"),
    ),
    "sparse places": lambda g: saved(np.savez, **parts("A.", nx.to_scipy_sparse_array(g, format="coo"), "row", "col")),
    "dl of one graph twice": lambda g: f"dl n={len(g)} nm=2\ndata:\n" + matrices(weighted(g), weighted(g) > 0),
    "a weight of 0": lambda g: re.sub(r" 2\n", " 0\n", lines(g, "{i} {j} {w}"), count=1),
    "a blank weight": lambda g: re.sub(r",2\n", ",\n", lines(g, "{i},{j},{w}", "from,to,weight\n"), count=1),
    "a blank weight without a header": lambda g: re.sub(r",2\n", ",\n", lines(g, "{i},{j},{w}"), count=1),
    "an attribute of 0 and 1": lambda g: "from,to,kin\n" + "".join(f"{i},{j},{(i + j) % 2}\n" for i, j in g.edges),
    "weights": lambda g: lines(g, "{i} {j} {w}"),
    "weights and times": lambda g: lines(g, "{i} {j} {w} {t}", times=2),
    "times from 0": lambda g: "".join(f"{i} {j} {n // 2}\n" for n, (i, j) in enumerate(g.edges)),
    "a kind of tie": lambda g: lines(g, "{a},{b},phone"),
    "commented header": lambda g: lines(g, "{t},{i},{j},-70", "# timestamp,user_a,user_b,rssi\n"),
    "t i j": lambda g: lines(g, "{t}\t{i}\t{j}", "t\ti\tj\n"),
    "R's row names": lambda g: lines(g, '"{n}" {i} {j}', '"who" "whom"\n'),
    "R's custom row names": lambda g: lines(g, '"e{n}" "{a}" "{b}" 0.5', '"from" "to" "w"\n'),
    "arrows": lambda g: lines(g, "{i} -> {j}"),
    "tight arrows": lambda g: lines(g, "{a}->{b};"),
    "arrows between words": lambda g: lines(g, "{a} Lee -- {b} Lee"),
    "printed tuples": lambda g: lines(g, "('{a}', '{b}')"),
    "printed lists": lambda g: lines(g, "[{i}, {j}],"),
    "attributes": lambda g: written(nx.write_edgelist, attributed(named(g))),
    "attributes and commas": lambda g: written(nx.write_edgelist, attributed(named(g)), delimiter=","),
    "tuples": lambda g: written(nx.write_edgelist, tuples(g)),
    "tuples and commas": lambda g: written(nx.write_edgelist, tuples(g), delimiter=",", data=False),
    "adjacency": lambda g: written(nx.write_adjlist, g),
    "adjacency of tuples": lambda g: written(nx.write_adjlist, tuples(g)),
    "adjacency with bars": lambda g: written(nx.write_adjlist, spaced(g), delimiter="|"),
    "adjacency with tabs": lambda g: written(nx.write_adjlist, spaced(g), delimiter="\t"),
    "multiline": lambda g: written(nx.write_multiline_adjlist, attributed(spaced(g)), delimiter=";"),
    "NA on the diagonal": lambda g: table(g, diagonal="NA", corner="name"),
    "true and false": lambda g: table(g, ("FALSE", "TRUE")),
    "a corner before numbers": lambda g: table(g, corner="id", name=lambda node: node + 1),
    "weights in a matrix": lambda g: saved(np.savetxt, weighted(g), fmt="%d"),
    "sizes in a comment": lambda g: lines(g, "{j} {i} {w}", f"%MatrixMarket matrix\n% {g.size()} {len(g)} {len(g)}\n"),
    "pajek": lambda g: lines(g, "{w}: {i} {j}", f'/* a\nremark */\n*Vertices {len(g)}\n*Arcs :1 "likes"\n'),
    "accents": lambda g: lines(g, "é\u00a0{a},é {b}", "from,to\n").replace(",é", unicodedata.normalize("NFD", ",é")),
    "excel": lambda g: workbook(ties=[("Weight", "Target", "Source"), *((1.5, *edge) for edge in g.edges)]),
    "excel matrix": lambda g: workbook(a=[(None, *named(g)), *((word(n), *row) for n, row in enumerate(weighted(g)))]),
    "node-link": lambda g: json.dumps(nx.node_link_data(tuples(g))),
    "adjacency data": lambda g: json.dumps(nx.adjacency_data(g)),
    "cytoscape": lambda g: json.dumps(nx.cytoscape_data(named(g, str))),
    "d3": lambda g: json.dumps(
        {"nodes": [{"name": n} for n in named(g)], "links": [{"source": i, "target": j} for i, j in g.edges]}
    ),
    "json lists": lambda g: json.dumps(nx.to_dict_of_lists(g)),
    "json pairs": lambda g: json.dumps(list(g.edges), indent=1),
    "mat": lambda g: saved(scipy.io.savemat, {"A": weighted(g), "n": len(g)}),
    "suitesparse": lambda g: saved(
        scipy.io.savemat, {"Problem": {"name": "x", "A": scipy.sparse.csc_matrix(weighted(g))}}, do_compression=True
    ),
    "npy": lambda g: saved(np.save, weighted(g) > 0),
    "npy edges": lambda g: saved(np.save, np.array(g.edges).T),
    "npz": lambda g: saved(np.savez_compressed, adjacency=weighted(g), colours=np.arange(len(g))),
    "metis": metis,
    "metis weights": lambda g: metis(g, " 7"),
    "dimacs": lambda g: lines(g, "a {i} {j} 5", f"c roads\np sp {len(g)} {g.size()}\n"),
    "dl edges": lambda g: lines(g, "{a} {b}", f"DL n={len(g)}, format=edgelist1\nlabels embedded:\ndata:\n"),
    "dl matrix": lambda g: (
        f"DL\nN={len(g)} NM=1\nFORMAT = FULLMATRIX DIAGONAL PRESENT\nROW LABELS:\n"
        + "\n".join(named(g))
        + "\nDATA:\n"
        + saved(np.savetxt, weighted(g), fmt="%d").decode()
    ),
    "dot": lambda g: (
        lines(g, '"{a}" -> {b} [label="x -> y"]; // c', "strict digraph G {\nrankdir=LR; node [shape=box]\n") + "}"
    ),
    "lgl": lambda g: "".join(f"# {word(n)}\n" + "".join(f"{word(m)} 1.5\n" for m in g[n] if m > n) for n in g),
    "two formats": lambda g: archive(
        g_gml=written(nx.write_gml, g), g_csv=lines(g, "{i},{j}"), g_txt="On the data.\nCite it, please.\n"
    ),
}
# Files that are ambiguous, and whose likeliest reading is the right one.
ASKED = {
    "infinity": lambda g: saved(np.save, nx.to_numpy_array(g, nonedge=np.inf)),
    "infinity as text": lambda g: saved(np.savetxt, nx.to_numpy_array(g, nonedge=np.inf)),
    "infinity in json": lambda g: json.dumps(nx.to_numpy_array(g, nonedge=np.inf).tolist()),
    "infinite distances": lambda g: "".join(f"{i} {j} {1.5 if g.has_edge(i, j) else 'inf'}\n" for i, j in pairs(g)),
    "json of unknown columns": lambda g: json.dumps(edge_table(g, "x", "y").to_dict("list")),
    "json under unknown keys": lambda g: json.dumps({"ties": list(g.edges), "layout": np.eye(4).tolist()}),
    "json with a time first": lambda g: json.dumps([[1000 + n // 2, *edge] for n, edge in enumerate([*g.edges] * 3)]),
    "json with two lists": lambda g: json.dumps(records(g, likes=["paa"])),
    "an array with a time first": lambda g: saved(np.save, np.loadtxt(io.StringIO(lines(g, "{t} {i} {j}", times=3)))),
    "a stack of matrices": lambda g: saved(np.save, np.stack([weighted(g), np.eye(len(g))])),
    "dl of two graphs": lambda g: f"dl n={len(g)} nm=2\ndata:\n" + matrices(weighted(g), np.eye(len(g))),
    "dl of two lists": lambda g: lines(g, "{i} {j}", f"dl n={len(g)} nm=2 format=el1\ndata:\n") + "!\n1 2\n",
    "time first": lambda g: lines(g, "{t} {i} {j}", times=3),
    "time and classes": lambda g: lines(g, "{t}\t{i}\t{j}\tNUR\tPAT", times=3),
    "date first": lambda g: lines(g, "2020-01-0{w} 10:00:00 {a} {b}"),
    "layer first": lambda g: lines(g, "{w} {i} {j} 1"),
    "row numbers": lambda g: lines(g, "{n},{i},{j}"),
    "pandas' row numbers": lambda g: nx.to_pandas_edgelist(g, "x", "y").to_csv(),
    "unknown header": lambda g: lines(g, "{a},{b},phone", "pupil,mate,kind\n"),
    "unknown header and a wave": lambda g: lines(g, "{w} {i} {j}", "round speaker hearer\n"),
    "triples": lambda g: lines(g, "{a}\tknows{w}\t{b}"),
    "sif": lambda g: "".join(f"{word(n)} pp {' '.join(map(word, g[n]))}\n" for n in g),
    "zero ties": lambda g: "".join(f"{i} {j} {int(g.has_edge(i, j))}\n" for i, j in pairs(g)),
    "false ties": lambda g: "from,to,wave,friend\n" + "".join(f"{i},{j},1,{g.has_edge(i, j)}\n" for i, j in pairs(g)),
    "missing ties": lambda g: (
        "ego,alter,w\n" + "".join(f"{i},{j},{2.5 if g.has_edge(i, j) else 'NA'}\n" for i, j in pairs(g))
    ),
    "two long rows": lambda g: saved(np.savetxt, np.array(g.edges).T, fmt="%d"),
    "bare lists": lambda g: "\n".join(nx.generate_adjlist(g)),
    "lists after colons": lambda g: "".join(f"{n}: {list(g[n])}\n" for n in g),
    "nominations": lambda g: (
        pd.DataFrame({word(n): pd.Series(map(word, g[n])) for n in g}).T.add_prefix("f").to_csv(index_label="name")
    ),
    "a triangle of NA": lambda g: (
        nx.to_pandas_adjacency(named(g)).where(np.tri(len(g), dtype=bool)).to_csv(na_rep="NA")
    ),
    "two matrices": lambda g: saved(np.savez, A=weighted(g), B=np.eye(3)),
}
# Files that can show isolated nodes.
ISOLATED = {
    "a matrix beside its edges": lambda g: saved(np.savez, edges=edge_array(g), A=weighted(g)),
    "num_nodes": lambda g: json.dumps({"edge_index": edge_array(g).T.tolist(), "num_nodes": len(g)}),
    "snap": lambda g: lines(g, "{i}\t{j}", f"# Nodes: {len(g)} Edges: {g.size()}\n"),
    "prose": lambda g: lines(g, "{a} {b}", f"# {len(g)} nodes, {g.size()} edges\n"),
    "konect": lambda g: lines(g, "{i} {j}", f"% sym unweighted\n% {g.size()} {len(g)} {len(g)}\n"),
    "node table": lambda g: archive(
        edges_csv=lines(g, "{a},{b}", "from,to\n"), nodes_csv="id,age\n" + "".join(f"{n},30\n" for n in named(g))
    ),
    "node sheet": lambda g: workbook(Nodes=[("Id",), *zip(g)], Edges=[("Source", "Target"), *g.edges]),
    "NA": lambda g: lines(g, "{a},{b}", "from,to\n") + "".join(f"{word(n)},NA\n" for n in nx.isolates(g)),
    "blank": lambda g: lines(g, "{i},{j}", "from,to\n") + "".join(f"{n + 1},\n" for n in nx.isolates(g)),
    "metis": metis,
    "dl": lambda g: lines(g, "{i} {j}", f"dl n={len(g)}\nformat=edgelist1\ndata:\n"),
}


class Outcome(NamedTuple):
    graph: Any
    was_ambiguous: bool  # True if the file was refused at first


def write_file(folder, content):
    path = folder / "network"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_file(folder, content):
    """Read a file as a user would: if it is refused, try again with the first --network-format that is suggested."""
    path = write_file(folder, content)
    try:
        return Outcome(resolve_network(path, direction="both").given, was_ambiguous=False)
    except InputError as refusal:
        advice = re.search(r"--network-format ('[^']*'|\S+)", str(refusal))
        (network_format,) = shlex.split(advice[1])
        return Outcome(resolve_network(path, network_format, direction="both").given, was_ambiguous=True)


def assert_same(graph, expected):
    """Assert that a graph equals a networkx graph, as far as that can be told without the nodes' names."""
    converted = nx.empty_graph(graph.nodes)
    converted.add_edges_from(graph.edge_list().tolist())
    assert (graph.nodes, graph.edges) == (len(expected), expected.size())
    assert nx.could_be_isomorphic(converted, expected)


@pytest.mark.parametrize("kind", READ)
def test_a_clear_file_is_read_without_a_question(tmp_path, kind):
    for graph in GRAPHS:
        outcome = read_file(tmp_path, READ[kind](graph))
        assert_same(outcome.graph, graph)
        assert not outcome.was_ambiguous


@pytest.mark.parametrize("kind", ASKED)
def test_an_ambiguous_file_suggests_the_right_reading_first(tmp_path, kind):
    for graph in GRAPHS:
        outcome = read_file(tmp_path, ASKED[kind](graph))
        assert_same(outcome.graph, graph)
        assert outcome.was_ambiguous


@pytest.mark.parametrize("kind", ISOLATED)
def test_isolated_nodes_are_kept(tmp_path, kind):
    graph = nx.disjoint_union(GRAPHS[0], nx.empty_graph(2))
    assert_same(read_file(tmp_path, ISOLATED[kind](graph)).graph, graph)


@pytest.mark.parametrize(
    "write",
    [
        lambda a: saved(np.savetxt, a, fmt="%d"),
        lambda a: pd.DataFrame(a).rename(index=word).add_prefix("club").to_csv(),
        lambda a: pd.DataFrame(3 * a).rename(index=word).add_prefix("club").to_csv(index_label="pupil"),
        lambda a: pd.DataFrame(a).add_prefix("club").to_csv(index_label="id"),
        lambda a: pd.DataFrame(np.argwhere(a), columns=["user", "item"]).to_csv(index=False),
        lambda a: saved(np.save, a),
        lambda a: saved(scipy.io.mmwrite, scipy.sparse.coo_array(a)),
        lambda a: saved(scipy.io.mmwrite, a),
    ],
)
def test_a_two_mode_table_suggests_the_bipartite_reading(tmp_path, write):
    ties = (np.random.default_rng(0).random((11, 5)) < 0.4) | np.tile(np.eye(5, dtype=bool), (3, 1))[:11]
    outcome = read_file(tmp_path, write(ties.astype(int)))
    assert outcome.was_ambiguous
    assert_same(outcome.graph, nx.bipartite.from_biadjacency_matrix(scipy.sparse.coo_array(ties)))


@pytest.mark.parametrize("head", ["# Nodes: 15 Edges: 99\n", "# n=3\n", "p edge 15 99\n"])
def test_a_declared_count_that_is_not_met_must_be_overruled(tmp_path, head):
    outcome = read_file(tmp_path, lines(GRAPHS[0], "{i} {j}", head))
    assert (outcome.graph.edges, outcome.was_ambiguous) == (30, True)


@pytest.mark.parametrize(
    "convert",
    [
        igraph.Graph.from_networkx,
        lambda g: list(named(g).edges),
        lambda g: attributed(g).edges(data=True),
        lambda g: np.array(g.edges),
        lambda g: nx.to_numpy_array(g).tolist(),
        lambda g: nx.to_pandas_edgelist(attributed(g))[["kind", "target", "weight", "source"]],
        lambda g: nx.to_pandas_edgelist(attributed(named(g)), "x", "y")[["weight", "x", "kind", "y"]],
        lambda g: pd.DataFrame(list(g.edges)),
        lambda g: nx.to_pandas_adjacency(named(g)).iloc[:, ::-1],
        lambda g: nx.to_pandas_adjacency(named(g)).reset_index(drop=True),
        lambda g: edge_table(g).sample(frac=1, random_state=1),
        lambda g: crosstab(named(g)),
        crosstab,
        lambda g: crosstab(g, margins=True),
        lambda g: edge_array(g).T.tolist(),
    ],
)
def test_an_object_in_memory_gives_its_graph(convert):
    assert_same(resolve_network(convert(GRAPHS[0])).given, GRAPHS[0])


def test_labels_decide_in_a_square_table():
    network = resolve_network(pd.crosstab(pd.Series(list("abcde")), pd.Series(list("bcdef"))))
    assert network.names[network.given.edge_list()].tolist() == [list(pair) for pair in ("ab", "bc", "cd", "de", "ef")]


@pytest.fixture(scope="module")
def ratings():
    """Return rows of user, item and rating. The ratings share their numbers with the users."""
    rng = np.random.default_rng(1)
    return [(user, item, rng.integers(1, 6)) for user in range(1, 13) for item in rng.permutation(8)[:3] + 100]


def test_ratings_in_a_file_are_no_nodes(tmp_path, ratings):
    outcome = read_file(tmp_path, saved(np.savetxt, ratings, fmt="%d"))
    assert not outcome.was_ambiguous
    assert_same(outcome.graph, nx.Graph([(user, item) for user, item, _ in ratings]))


def test_ratings_in_a_frame_are_no_nodes(ratings):
    network = resolve_network(pd.DataFrame(ratings, columns=["who", "what", "stars"]))
    assert_same(network.given, nx.Graph([(user, item) for user, item, _ in ratings]))


def test_readings_that_give_the_same_graph_raise_no_warning(tmp_path, caplog):
    assert not read_file(tmp_path, "1 1 0\n2 2 0\n" + lines(GRAPHS[0], "{i} {j} {w}")).was_ambiguous
    assert not caplog.text


def test_a_plausible_reading_names_its_alternative(tmp_path, caplog):
    read_file(tmp_path, READ["a weight of 0"](GRAPHS[0]))
    assert "edgelist:ties=3 (15 nodes, 29 edges)" in caplog.text


@pytest.fixture(
    params=[
        ("2", lambda a, b: saved(np.save, np.stack([a, b]))),
        ("A.2", lambda a, b: saved(scipy.io.savemat, {"A": np.stack([a, b], axis=-1)})),
        ("work", lambda a, b: f"dl n={len(a)} nm=2\nlevel labels:\nhome\nwork\ndata:\n" + matrices(a, b)),
        ("work", lambda a, b: json.dumps({"home": a.tolist(), "work": b.tolist()})),
        ("work", lambda a, b: f'*Vertices 15\n*Matrix :1 "home"\n{matrices(a)}*Matrix :2 "work"\n{matrices(b)}'),
    ]
)
def two_matrices(request, tmp_path):
    """Return the path of a file with a complete graph and then the first of the GRAPHS, and the latter's name."""
    member, write = request.param
    return write_file(tmp_path, write(1 - np.eye(15), weighted(GRAPHS[0]))), member


def test_one_of_several_matrices_is_picked(two_matrices):
    path, member = two_matrices
    assert_same(resolve_network(path, f"auto:member={member}").given, GRAPHS[0])


def test_an_unknown_matrix_is_refused(two_matrices):
    path, _ = two_matrices
    with pytest.raises(InputError, match="member"):
        resolve_network(path, "auto:member=9")


def test_an_npy_is_not_unpickled(tmp_path):
    with pytest.raises(InputError, match="no sound"):
        resolve_network(write_file(tmp_path, saved(np.save, np.array([{}, {}]))))


def workbook_with_a_distant_cell():
    book = openpyxl.Workbook()
    book.active["XFD1000000"] = 1
    return saved(book.save)


@pytest.mark.parametrize(
    ("make_content", "cause"),
    [
        (lambda: saved(np.save, np.eye(9))[:300], "too short"),
        (lambda: saved(np.savez_compressed, np.zeros((999, 999))), "unpacks to more"),
        (lambda: saved(scipy.io.savemat, {"A": np.zeros((999, 999))}, do_compression=True), "unpacks to more"),
        (workbook_with_a_distant_cell, "unpacks to more"),
        (lambda: b"p edge 9000000000 0\n", "limit"),
        (lambda: b"dl n=9000000000\ndata:\n", "limit"),
        (lambda: b"# Nodes: 9000000000\n1 2\n", "limit"),
        (lambda: b"[" * 10**5, "malformed JSON"),
    ],
    ids=["npy", "npz", "mat", "xlsx", "dimacs", "dl", "edge list", "json"],
)
def test_a_small_file_cannot_claim_much_memory(tmp_path, monkeypatch, make_content, cause):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 10**5)
    with pytest.raises(InputError, match=cause):
        resolve_network(write_file(tmp_path, make_content()))


def test_a_time_beside_one_node_is_not_taken_for_an_edge(tmp_path):
    assert read_file(tmp_path, lines(GRAPHS[0], "{t},{i}", "time,who\n")).was_ambiguous


@pytest.mark.parametrize("head", ["", "from,,to\n"])
def test_an_empty_column_is_passed_over(tmp_path, head):
    outcome = read_file(tmp_path, lines(GRAPHS[0], "{i},,{j}", head))
    assert (outcome.graph.edges, outcome.was_ambiguous) == (30, False)


def test_a_remark_in_a_column_without_a_title_is_passed_over(tmp_path):
    file = write_file(tmp_path, "from,to,weight,\nA,B,1,\nB,C,1,\nC,A,2,check\nC,D,2,\n")
    network = resolve_network(file)
    assert (network.names.tolist(), network.given.edges) == (["A", "B", "C", "D"], 4)


@pytest.mark.parametrize("row", ["C,Jr,E,2,", "C,Jr,A,2", "C,A,2,B"])
def test_a_shifted_row_does_not_pass_for_a_remark(tmp_path, row):
    file = write_file(tmp_path, f"from,to,weight,\nA,B,1,\nB,C,1,\n{row}\nC,D,2,\n")
    with pytest.raises(InputError, match="line 4 has 4 fields"):
        resolve_network(file)
