"""Directions, weights, signs and layers, from every format and object that holds them."""

import json
import logging

import igraph
import networkx as nx
import numpy as np
import pytest
from helpers import resolve_network
from scipy.io import mmwrite, savemat
from scipy.sparse import save_npz

import gpu_nmmv
from gpu_nmmv import InputError

LINKS = [(0, 1, 2), (1, 2, -3), (2, 0, 0.5), (0, 2, 4), (2, 3, 1), (3, 4, 7), (4, 5, 1.5), (5, 0, -1), (1, 4, 2)]
GRAPH = nx.DiGraph()
GRAPH.add_nodes_from(range(6))
GRAPH.add_weighted_edges_from(LINKS)
MATRIX = nx.to_numpy_array(GRAPH)


def node_link_text(graph):
    """Return node-link JSON with the key "links", which newer releases of networkx call "edges"."""
    return json.dumps(nx.node_link_data(graph)).replace('"edges":', '"links":')


def lines(form, first=0):
    """Return a line for each of the LINKS, with the nodes counted from `first`."""
    return "".join(form.format(a + first, b + first, w) + "\n" for a, b, w in LINKS)


def influence(network, **options):
    """Return the matrix whose entry (a, b) is the weight with which a influences b."""
    graph = resolve_network(network, **options).given
    return graph.given_adjacency().toarray().T


TEXTS = {
    "plain.txt": lines("{} {} {}"),
    "header.csv": "weight,target,source\n" + lines("{2},{1},{0}"),
    "commented.txt": "# target source weight\n" + lines("{1} {0} {2}"),
    "decimal-commas.csv": "from;to;Weight\n" + lines("{};{};{}").replace(".", ","),
    "out.konect": "% asym weighted\n" + lines("{} {} {} 1200000000", 1),
    "arcs.net": "*Vertices 6\n*Arcs\n" + lines("{} {} {} c Blue", 1),
    "g.dot": "digraph { edge [weight=2]\n"
    + lines('{} -> {} [color=red, weight="{}"];').replace(', weight="2"', "")
    + "}",
    "g.dl": "DL n=6 format=edgelist1\ndata:\n" + lines("{} {} {}", 1),
    "m.dl": "DL n=6\ndata:\n" + "\n".join(" ".join(map(str, row)) for row in MATRIX),
    "g.gr": "p sp 6 9\n" + lines("a {} {} {}", 1),
    "g.mpx": "#LAYERS\nx,DIRECTED\n#EDGE ATTRIBUTES\nx,weight,NUMERIC\n#EDGES\n" + lines("{},{},x,{}"),
    "node-link.json": node_link_text(GRAPH),
    "adjacency.json": json.dumps(nx.adjacency_data(GRAPH)),
    "cytoscape.json": json.dumps(nx.cytoscape_data(GRAPH)),
    "dicts.json": json.dumps(nx.to_dict_of_dicts(GRAPH)),
    "triples.json": json.dumps(list(GRAPH.edges(data=True))),
    "index.json": json.dumps(
        {"edge_index": [[a for a, *_ in LINKS], [b for _, b, _ in LINKS]], "edge_weight": [w for *_, w in LINKS]}
    ),
    "in-and-out.json": json.dumps(
        [
            {
                "in": [list(GRAPH.pred[n]) for n in GRAPH],
                "out": [list(GRAPH[n]) for n in GRAPH],
                "strength": [[edge["weight"] for edge in GRAPH[n].values()] for n in GRAPH],
            }
        ]
    ),
}
WRITERS = {
    "g.graphml": lambda path: nx.write_graphml(GRAPH, path),
    "g.gexf": lambda path: nx.write_gexf(GRAPH, path),
    "g.gml": lambda path: nx.write_gml(GRAPH, path),
    "g.net": lambda path: nx.write_pajek(GRAPH, path),
    "g.edgelist": lambda path: nx.write_edgelist(GRAPH, path),
    "g.multiline": lambda path: nx.write_multiline_adjlist(GRAPH, path),
    "m.mtx": lambda path: mmwrite(path, nx.to_scipy_sparse_array(GRAPH)),
    "dense.mtx": lambda path: mmwrite(path, MATRIX),
    "m.npy": lambda path: np.save(path, MATRIX),
    "m.npz": lambda path: save_npz(path, nx.to_scipy_sparse_array(GRAPH)),
    "index.npz": lambda path: np.savez(
        path, edge_index=np.array(LINKS)[:, :2].T.astype(int), edge_weight=np.array(LINKS)[:, 2]
    ),
    "m.mat": lambda path: savemat(path, {"A": MATRIX}),
    "m.csv": lambda path: nx.to_pandas_adjacency(GRAPH).to_csv(path),
    "edges.xlsx": lambda path: nx.to_pandas_edgelist(GRAPH).to_excel(path, index=False),
}
OBJECTS = {
    "networkx": GRAPH,
    "igraph": igraph.Graph.from_networkx(GRAPH),
    "array": MATRIX,
    "sparse": nx.to_scipy_sparse_array(GRAPH),
    "frame": nx.to_pandas_edgelist(GRAPH),
    "triples": LINKS,
    "with dictionaries": list(GRAPH.edges(data=True)),
}
INPUTS = [*TEXTS, *WRITERS, *OBJECTS]

# These inputs have no way to declare that they are directed.
UNDECLARED = [
    "plain.txt", "header.csv", "commented.txt", "decimal-commas.csv", "g.dl", "dicts.json", "triples.json",
    "index.json", "g.edgelist", "g.multiline", "index.npz", "edges.xlsx", "frame", "triples", "with dictionaries",
]  # fmt: skip


def make_input(name, folder):
    """Return the GRAPH as the object of that name, or as the file of that name in the folder."""
    if name in OBJECTS:
        return OBJECTS[name]
    path = folder / name
    if name in WRITERS:
        WRITERS[name](path)
    else:
        path.write_text(TEXTS[name])
    return path


@pytest.mark.parametrize(
    ("direction", "weights", "expected"),
    [
        ("along", "auto", MATRIX),
        ("against", "none", MATRIX.T != 0),
        ("both", "auto", MATRIX + MATRIX.T),
        ("both", "none", (MATRIX + MATRIX.T) != 0),
    ],
    ids=["along, weighted", "against", "both, weighted", "both"],
)
@pytest.mark.parametrize("name", INPUTS)
def test_the_links_are_kept_as_asked(tmp_path, name, direction, weights, expected):
    assert np.array_equal(influence(make_input(name, tmp_path), direction=direction, weights=weights), expected)


@pytest.mark.parametrize("name", INPUTS)
def test_negative_weights_need_a_choice(tmp_path, name):
    with pytest.raises(InputError, match=r"2 of its edges are negative .* --weights \S+ to keep .* --weights none"):
        resolve_network(make_input(name, tmp_path), direction="along")


@pytest.mark.parametrize("name", [name for name in INPUTS if name not in UNDECLARED])
def test_a_directed_input_needs_a_choice(tmp_path, name):
    with pytest.raises(InputError, match=r"7 of its links go one way.* along .* against .* both"):
        resolve_network(make_input(name, tmp_path), weights="none")


@pytest.mark.parametrize("name", UNDECLARED)
def test_a_list_that_does_not_say_that_it_is_directed_is_mutual(tmp_path, name):
    assert np.array_equal(influence(make_input(name, tmp_path), weights="none"), (MATRIX + MATRIX.T) != 0)


@pytest.mark.parametrize("suffix", ["mtx", "graphml", "net", "csv", "npz", "txt"])
def test_an_export_keeps_directed_weighted_links(tmp_path, suffix):
    options = {"direction": "along", "weights": "auto"}
    assert gpu_nmmv.network(GRAPH, export=tmp_path / f"g.{suffix}", **options)["negative_edges"][0] == 2
    assert np.array_equal(influence(tmp_path / f"g.{suffix}", **options), MATRIX)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("twice.txt", "1 2 5\n2 1 5\n2 3 2\n3 2 2\n3 1 9\n"),
        ("repeats.csv", "source,target,weight\n1,2,2\n1,2,3\n2,3,2\n1,3,9\n"),
        ("g.graph", "3 3 1\n2 5 3 9\n1 5 3 2\n1 9 2 2\n"),
        ("g.lgl", "# 1\n2 5\n3 9\n# 2\n3 2\n"),
        ("s.mtx", "%%MatrixMarket matrix coordinate integer symmetric\n3 3 3\n2 1 5\n3 1 9\n3 2 2\n"),
    ],
)
def test_a_mutual_edge_has_one_weight(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert influence(tmp_path / name, weights="auto").tolist() == [[0, 5, 9], [5, 0, 2], [9, 2, 0]]


def test_mutual_edges_stay_so_beside_directed_ones(tmp_path):
    (tmp_path / "g.net").write_text("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n")
    assert influence(tmp_path / "g.net", direction="along").tolist() == [[0, 1, 0], [0, 0, 1], [0, 1, 0]]


def test_mutual_links_of_weight_1_give_the_undirected_graph():
    undirected = resolve_network(nx.cycle_graph(5))
    both_ways = nx.DiGraph(nx.cycle_graph(5))
    nx.set_edge_attributes(both_ways, 1, "weight")
    assert resolve_network(both_ways, direction="along", weights="auto").identity == undirected.identity


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("from,to,w\n1,2,1.125\n2,3,2\n", [1.125, 2]),
        ("from,to,w\n1,2,1.500\n2,3,2.000\n", [1.5, 2]),
        ("from;to;w\n1;2;1.500\n2;3;0.250\n", [1.5, 0.25]),
        ("*Vertices 3\n*Edges\n1 2\n2 3 5\n", [1, 5]),
    ],
)
def test_weights_that_are_not_in_doubt_are_read(tmp_path, text, weights):
    (tmp_path / "network").write_text(text)
    assert influence(tmp_path / "network", weights="auto").diagonal(1).tolist() == weights


@pytest.mark.parametrize("suffix", ["mtx", "graphml", "net", "csv", "npz", "txt"])
def test_an_export_of_a_directed_graph_says_that_it_is(tmp_path, suffix):
    gpu_nmmv.network(GRAPH, export=tmp_path / f"g.{suffix}", direction="along", weights="none")
    with pytest.raises(InputError, match="--direction along"):
        resolve_network(tmp_path / f"g.{suffix}")


@pytest.mark.parametrize("suffix", ["graphml", "net", "csv", "txt"])
def test_an_export_spells_out_control_characters_in_names(tmp_path, suffix):
    gpu_nmmv.network(nx.cycle_graph(["two\nlines", "bell\x07", "nul\0", "tab\t"]), export=tmp_path / f"g.{suffix}")
    network = resolve_network(tmp_path / f"g.{suffix}")
    assert (sorted(network.names), network.given.edges) == ([r"bell\x07", r"nul\x00", r"tab\t", r"two\nlines"], 4)


# For each file: its text, and the --network-format that picks the layer of the two negative links.
LAYERED = {
    "named.csv": (
        "source,target,layer\n" + "".join(f"n{a},n{b},{'loan' if w < 0 else 'kin'}\n" for a, b, w in LINKS),
        "auto:member=loan",
    ),
    "words.txt": ("".join(f"{a} {b} {'loan' if w < 0 else 'kin'}\n" for a, b, w in LINKS), "edgelist:member=loan"),
    "first.edges": ("".join(f"{1 + (w < 0)} {a} {b} 1\n" for a, b, w in LINKS), "edgelist:columns=2+3,member=2"),
    "both.edges": (
        "".join(f"{a} {7 + (w < 0)} {b} {7 + (w < 0)} 1\n" for a, b, w in LINKS) + "1 7 1 8 1\n",
        "auto:member=8",
    ),
    "g.mpx": (
        "#TYPE\nmultiplex\n#EDGES\n" + "".join(f"{a},{b},{'loan' if w < 0 else 'kin'}\n" for a, b, w in LINKS),
        "auto:member=loan",
    ),
    "g.sif": ("".join(f"{a} {'loan' if w < 0 else 'kin'} {b}\n" for a, b, w in LINKS), "auto:member=loan"),
}


@pytest.fixture(params=LAYERED)
def layered(request, tmp_path):
    """Return the path of a file with two layers, and the --network-format that picks one."""
    text, picking_a_layer = LAYERED[request.param]
    path = tmp_path / request.param
    path.write_text(text)
    return path, picking_a_layer


def test_a_layer_is_picked_with_the_nodes_of_all_layers(layered, caplog):
    path, picking_a_layer = layered
    graph = resolve_network(path, picking_a_layer).given
    assert (graph.nodes, graph.edges) == (6, 2)
    assert "merged (" not in caplog.text


def test_layers_are_merged_with_a_warning(layered, caplog):
    path, picking_a_layer = layered
    without_member, _, _ = picking_a_layer.rpartition("member")
    assert resolve_network(path, without_member.rstrip(",:")).given.edges == 8
    assert "2 layers are merged" in caplog.text


def test_an_unknown_layer_is_refused(layered):
    path, picking_a_layer = layered
    without_value, _, _ = picking_a_layer.rpartition("=")
    with pytest.raises(InputError, match="unknown layer 'x'"):
        resolve_network(path, f"{without_value}=x")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("1 2\n2 3\n", {"network_format": "edgelist:member=1"}, "picks a layer"),
        ("1 2\n2 3\n", {"network_format": "edgelist:labels=yes"}, "labels .* would do nothing"),
        ("1 2\n2 3\n", {"weights": "auto"}, "finds no weights"),
        ("from,to,w\n1,2,3\n2,3,1\n", {"weights": "trust"}, "its edges have w"),
        ("from,to,w\n1,2,3\n2,3,high\n", {"weights": "w"}, "one is 'high'"),
        ('from,to,w\n1,2,"1,200"\n2,3,7\n', {"weights": "w"}, "thousands"),
        ("from;to;w\n1;2;1.200\n2;3;0,5\n", {"weights": "w"}, "all with points"),
        ("from,to,layer\n1,2,kin\n2,3,Kin\n", {"network_format": "auto:member=kin"}, "spell them alike"),
        ("von;nach;w\nA;B;1.234\nB;C;250\n", {"weights": "w"}, "thousands.* write 1234 or 1.2340"),
        ("from,to,w\n1,2,1.500\n2,3,250\n", {"weights": "w"}, "thousands"),
        (";a;b;c\na;0;1.500;2\nb;1.500;0;0\nc;2;0;0\n", {"weights": "auto"}, "thousands"),
        (";a;b;c\na;0;1,500;2\nb;1,500;0;0\nc;2;0;0\n", {"weights": "auto"}, "thousands"),
        ('from,to,w\n1,2,"-1,200"\n2,3,7\n', {}, "1 of its edges are negative"),
        ("1 2 1082040961\n2 3 1082155839\n", {"weights": "auto"}, "Unix times.* --weights 3"),
        ("from,to,w\n1,2,1e-400\n2,3,1\n", {"weights": "w"}, "too small"),
        ("from,to,w\n1,2,1e308\n1,2,1e308\n", {"weights": "w"}, "add up to more than"),
        ("from,to,w\n1,2,0.01\n2,3,\n3,4,0.02\n", {"weights": "w"}, "no weight in 'w'.*'2' to '3'.*ties=3"),
        ("1 2 0.01\n2 3 NA\n3 4 0.02\n", {"weights": "auto"}, "no weight in '3'"),
        ('{"a": {"b": {"weight": 0.01}}, "b": {"c": {"weight": null}}, "c": {}}', {"weights": "auto"}, "'b' to 'c'"),
        ('from,to,note\n1,2,"one\ntwo"\n2,3,three\n', {}, "line 2 .* line break"),
        ("from,to,weight,sign\n1,2,3,-\n2,3,1,+\n", {"weights": "auto"}, "--weights sign .* --weights weight"),
        ("from,to,type\n1,2,positive\n2,3,negative\n", {}, "--weights type to keep"),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]", {"direction": "along"}, "undirected"),
        ("graph [ node [ id 1 ] ]", {"network_format": "gml:header=yes"}, "would do nothing for GML"),
    ],
)
def test_doubtful_links_are_refused_with_the_cause(tmp_path, text, options, cause):
    (tmp_path / "network").write_text(text)
    with pytest.raises(InputError, match=cause):
        resolve_network(tmp_path / "network", **options)


def test_a_weight_that_is_left_out_is_1():
    graph = nx.Graph([(0, 1, {"weight": 2}), (1, 2, {})])
    assert influence(graph, weights="auto").tolist() == [[0, 2, 0], [2, 0, 1], [0, 1, 0]]


def test_a_weight_of_none_is_refused_as_unknown(tmp_path):
    graph = nx.Graph([(0, 1, {"weight": 2}), (1, 2, {"weight": None})])
    (tmp_path / "g.json").write_text(node_link_text(graph))
    for network in (graph, tmp_path / "g.json", igraph.Graph.from_networkx(graph)):
        with pytest.raises(InputError, match="no weight in 'weight', such as that from '1' to '2'"):
            resolve_network(network, weights="auto")


@pytest.mark.parametrize(("weight", "stray"), [(" 1", "2 3"), ("", "2 3"), ("", "4 5\n1 5")])
def test_a_stray_line_does_not_turn_counts_into_an_edge(tmp_path, caplog, weight, stray):
    (tmp_path / "g.txt").write_text("6 9\n" + lines("{} {}" + weight, 1) + stray + "\n")
    with caplog.at_level(logging.INFO), pytest.raises(InputError, match="counts=yes"):
        resolve_network(tmp_path / "g.txt")


@pytest.fixture(
    params=[
        ("g.csv", "Source,Target,Type,Id\n1,2,Directed,0\n2,3,Undirected,1\n"),
        ("g.txt", "12 <- 11\n12 <-> 13\n"),
        ("g.dot", "digraph { 2 -> 1 [dir=back]; 2 -> 3 [dir=both] }"),
    ],
    ids=["Gephi", "arrows", "DOT"],
)
def mixed_directions(request, tmp_path):
    """Return the path of a file in which one edge is directed, and the other mutual."""
    name, text = request.param
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_an_edge_may_state_its_direction(mixed_directions):
    assert influence(mixed_directions, direction="along").tolist() == [[0, 1, 0], [0, 0, 1], [0, 1, 0]]


def test_stated_directions_are_not_taken_for_layers(mixed_directions, caplog):
    resolve_network(mixed_directions, direction="along")
    assert "layers" not in caplog.text


def test_directions_or_ids_are_not_taken_for_weights(mixed_directions):
    with pytest.raises(InputError, match="finds no weights"):
        resolve_network(mixed_directions, direction="along", weights="auto")


def test_a_skew_symmetric_matrix_implies_the_opposite_weights(tmp_path):
    (tmp_path / "s.mtx").write_text("%%MatrixMarket matrix coordinate real skew-symmetric\n2 2 1\n2 1 3\n")
    assert influence(tmp_path / "s.mtx", direction="along", weights="auto").tolist() == [[0, -3], [3, 0]]


def test_the_weights_of_a_pair_in_two_layers_add_up(tmp_path):
    (tmp_path / "layers.csv").write_text("source,target,layer,weight\n1,2,x,2\n2,1,y,2\n")
    assert influence(tmp_path / "layers.csv", weights="auto").tolist() == [[0, 4], [4, 0]]


def test_lgl_gives_the_weight_1_to_an_edge_without_one(tmp_path):
    (tmp_path / "g.lgl").write_text("# a\nb 2.5\nc\n# lonely")
    assert influence(tmp_path / "g.lgl", weights="auto")[0].tolist() == [0, 2.5, 1, 0]


def test_graphml_may_mix_directed_with_undirected_edges(tmp_path):
    (tmp_path / "g.graphml").write_text(
        '<graphml><graph edgedefault="undirected"><node id="a"/><node id="b"/><node id="c"/>'
        '<edge source="a" target="b" directed="true"/><edge source="b" target="c"/></graph></graphml>'
    )
    assert influence(tmp_path / "g.graphml", direction="along").tolist() == [[0, 1, 0], [0, 0, 1], [0, 1, 0]]
