"""A table of nodes puts its values on the right nodes, or is refused. Starts and agents read it alike."""

import gzip
import io
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import resolve_network

from gpu_nmmv import InputError
from gpu_nmmv.api.running.starts import start_in_node_order
from gpu_nmmv.model.rule import make_rule
from gpu_nmmv.model.start import parse_start
from gpu_nmmv.networks.agents.parsing import make_quenched_disorder

# Paths of four nodes, which differ in how the nodes are named.
NAMES = [("Ada", "Bo"), ("Bo", "Cy"), ("Cy", "Di")]
NUMBERS = [(0, 1), (1, 2), (2, 3)]
FROM_ONE = [(1, 2), (2, 3), (3, 4)]
SHUFFLED = nx.Graph([(2, 0), (0, 3), (3, 1)])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="table.csv"):
    """Write the text to a file, and return the file's name."""
    Path(name).write_text(text, encoding="utf-8")
    return name


def names_of(network):
    """Return the names of the nodes. Those of a generated network are their indices."""
    return network.names.tolist() if network.sizes else range(100)


def traits(agents, graph=NAMES, rule="watts:t=0.5", start=None, trimmed=False):
    """Return each trait's values by the names of the nodes."""
    network = resolve_network(graph, largest_component=trimmed)
    named = make_quenched_disorder(agents, None, make_rule(rule), network, graph, trimmed, start).named
    return {
        key: {names_of(network)[node]: value for node, value in zip(named.nodes, values) if not np.isnan(value)}
        for key, values in named.columns.items()
    }


def adopters(start, graph=NAMES, trimmed=False):
    """Return the names of the nodes that begin at +1."""
    network = resolve_network(graph, largest_component=trimmed)
    _, state = parse_start(start_in_node_order(start, graph, network, trimmed))
    return {name for name, is_up in zip(names_of(network), state.up) if is_up}


@pytest.fixture(params=["start", "agents"])
def marked(request):
    """Return a function that reads a text or a DataFrame, once as a start and once as a table of zealots.

    The function returns the names of the nodes that have a 1 in the column VALUE.
    """
    title = "opinion" if request.param == "start" else "zealot"

    def read(table, graph, **options):
        is_text = isinstance(table, str)
        table = saved(table.replace("VALUE", title)) if is_text else table.rename(columns={"VALUE": title})
        return (
            adopters(table, graph, **options) if title == "opinion" else set(traits(table, graph, **options)["zealot"])
        )

    return read


def labelled(suffix, labels, **attributes):
    """Write a path with the ids 0 to 3 and these labels, and return the file's name."""
    graph = nx.path_graph(4)
    for key, values in attributes.items():
        nx.set_node_attributes(graph, values, key)
    if suffix == "gml":
        nx.write_gml(nx.relabel_nodes(graph, dict(enumerate(labels))), "graph.gml")
    else:
        nx.set_node_attributes(graph, dict(enumerate(labels)), "label")
        getattr(nx, f"write_{suffix}")(graph, f"graph.{suffix}")
    return f"graph.{suffix}"


# Each case has a table, a network, and the node that the table marks.
WITH_COLUMNS = [
    ("id,name,VALUE\n0,Ada Ash,0\n1,Bo Birch,1\n2,Cy,0\n3,Di,0\n", NUMBERS, 1),
    ("id,name,VALUE\n0,Ada,0\n1,Bo,1\n2,Cy,0\n3,Di,0\n", NAMES, "Bo"),
    ("id,name,VALUE\n1,0,0\n2,1,1\n3,2,0\n4,3,0\n", NUMBERS, 1),
    ("node,id,VALUE\n0,3,0\n1,2,1\n2,1,0\n3,0,0\n", NUMBERS, 1),
    ("id,pupil,VALUE\n1,Ada,0\n2,Bo,1\n3,Cy,0\n4,Di,0\n", NAMES, "Bo"),
    ("VALUE,town,pupil\n0,Rome,Ada\n1,Oslo,Bo\n0,Bern,Cy\n0,Rome,Di\n", NAMES, "Bo"),
    ("state,VALUE\nTX,0\nCA,1\n", [("TX", "CA")], "CA"),
    ("name,partner,VALUE\nAda,Bo,0\nBo,Ada,1\nCy,Di,0\nDi,Cy,0\n", NAMES, "Bo"),
    ("User ID,label,VALUE\n0,0,0\n1,0,1\n2,1,0\n3,1,0\n", NUMBERS, 1),
    (",id,VALUE\n0,3,0\n1,2,1\n2,1,0\n3,0,0\n", NUMBERS, 2),
    (",id,VALUE\n1,3,0\n0,2,1\n2,1,0\n3,0,0\n", NUMBERS, 2),
    ('"","VALUE"\n"Ada",0\n"Bo",1\n"Cy",0\n"Di",0\n', NAMES, "Bo"),
    ('"","who","VALUE"\n"1","Di",0\n"2","Bo",1\n"3","Cy",0\n"4","Ada",0\n', NAMES, "Bo"),
    (",name,VALUE\n0,Ada,0\n1,Bo,1\n2,Cy,0\n3,Di,0\n", NUMBERS, 1),
    ("node,VALUE\n0.0,0.0\n1.0,1.0\n2.0,0.0\n3.0,0.0\n", NUMBERS, 1),
    ("node,VALUE\n7,0\n8,1\n", [("007", "008")], "008"),
    ("node,VALUE\nNA,1\nNO,0\nSE,0\n", nx.path_graph(["NA", "NO", "SE"]), "NA"),
    ("id,name,VALUE\n0,Ada,0\n1,Bo,1\n2,Cy,0\n3,Di,0\n", "complete", 1),
]


@pytest.mark.parametrize(("text", "graph", "node"), WITH_COLUMNS)
def test_the_column_that_fits_the_network_holds_the_nodes(marked, text, graph, node):
    assert marked(text, graph) == {node}


@pytest.mark.parametrize(("text", "graph", "node"), WITH_COLUMNS)
def test_a_dataframe_is_read_as_its_file_is(marked, text, graph, node):
    assert marked(pd.read_csv(io.StringIO(text), keep_default_na=False), graph) == {node}


@pytest.mark.parametrize(
    "text",
    [
        "# index, group, VALUE\n0,1,0\n1,1,1\n2,0,0\n3,0,0\n",
        "## id group VALUE\n0 1 0\n1 1 1\n2 0 0\n3 0 0\n",
        "#id,VALUE\n0,0\n1,1\n2,0\n3,0\n",
        "# made in May, by hand\n# id VALUE\n0 0\n1 1\n2 0\n3 0\n",
        "% id VALUE\n0.0e+00,0.0e+00\n1.000000000000000000e+00,1.0e+00\n2.0e+00,0.0e+00\n3.0e+00,0.0e+00\n",
        "# id, VALUE, as surveyed\nid,VALUE\n0,0\n1,1\n# a remark\n2,0\n3,0\n",
        "VALUE\nWave,2024\n\nid,VALUE\n0,0\n1,1\n2,0\n3,0\n\nSource: our survey\n",
        "sep=;\nid;VALUE\n0,0;0\n1,0;1,0\n2,0;0\n3,0;0\n",
        "id,VALUE,\n0,0,\n1,1,ask again\n2,0,\n3,0,\n",
        '"id" "VALUE"\n"1" 3 0\n"2" 1 1\n"3" 2 0\n"4" 0 0\n',
        '"VALUE"\n"3" 0\n"1" 1\n"2" 0\n"0" 0\n',
    ],
)
def test_a_header_is_found_as_programs_write_it(marked, text):
    assert marked(text, NUMBERS) == {1}


@pytest.mark.parametrize(
    ("text", "graph", "cause"),
    [
        ("id,name,VALUE\n0,3,1\n1,2,0\n2,1,0\n3,0,0\n", NUMBERS, "two columns fit.*id and name.*'0' or '3'"),
        ("id,code,VALUE\n0,3,1\n1,2,0\n2,1,0\n3,0,0\n", NUMBERS, "two columns fit.*id and code"),
        ("id,VALUE\n1,1\n2,0\n3,0\n4,\n", NUMBERS, "unknown '4'"),
        (",node,VALUE\n0,3,1\n1,2,0\n2,1,0\n3,9,0\n", NUMBERS, "unknown '9'"),
        ("who,friend,VALUE\nAdda,Bo,1\nBo,Ada,0\nCy,Di,0\nDi,Cy,0\n", NAMES, "unknown 'Adda'"),
        ("name,degree,VALUE\nAda,1,1\nBo,2,0\n", NUMBERS, "unknown 'Ada'"),
        ("node,VALUE\n0,0\n1.000,1\n2,0\n3,0\n", NUMBERS, "unknown '1.000'"),
        ("node,VALUE\nAda,1\nBo,0\nCy,0\nDi,0\nAda,0\n", NAMES, "several values for 'Ada'.*'1' and '0'"),
        ("node,VALUE\nAda,1\nBo,2\nCy,1\nDi,1\n", NAMES, "node 'Bo'.*'2'"),
        ("node,VALUE\nAda,1,0\nBo,0,0\nCy,0,0\nDi,0,0\n", NAMES, "line 2 has 3 fields"),
        ("node t VALUE\nAda 0.2 1\nBo      1\n", NAMES, "line 3 has 2 of 3 fields"),
        ("label,VALUE\n0,1\n0,1\n1,0\n1,0\n", NUMBERS, "repeats '0', '1'"),
        ("friend,who,VALUE\nAda,Bo,1\nBo,Ada,0\nCy,Di,0\nDi,Cy,0\n", NAMES, "friend and who"),
        ("seat,pupil,VALUE\n0,3,1\n1,2,0\n2,1,0\n3,0,0\n", NUMBERS, "seat and pupil"),
        ("VALUE\n1\n0\n0\n0\n", NAMES, "needs a column called node"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(marked, text, graph, cause):
    with pytest.raises(InputError, match=cause):
        marked(text, graph)


def test_a_table_that_counts_from_one_is_refused_on_a_trimmed_network_that_counts_from_zero(marked):
    graph = nx.path_graph([1, 2, 3])
    graph.add_node(0)
    with pytest.raises(InputError, match="unknown '4'"):
        marked("id,VALUE\n1,1\n2,0\n3,0\n4,\n", graph, trimmed=True)


def test_agents_that_count_from_one_are_refused_on_a_generated_network():
    quenched_disorder = make_quenched_disorder(
        saved("id,zealot\n1,1\n2,\n3,\n4,\n"), None, make_rule(), resolve_network("complete")
    )
    with pytest.raises(InputError, match="node 4, and 4 nodes count only from 0 to 3"):
        quenched_disorder.check(4)


@pytest.mark.parametrize("suffix", ["gexf", "graphml", "gml"])
@pytest.mark.parametrize(
    ("labels", "text", "node"),
    [
        ("1234", "Id,Label,VALUE\n0,1,0\n1,2,0\n2,3,1\n3,4,0\n", "3"),
        ("1230", "Id,Label,VALUE\n0,1,0\n1,2,0\n2,3,1\n3,0,0\n", "3"),
        ("1230", "label,VALUE\n0,0\n1,0\n2,1\n3,0\n", "2"),
        ("1230", "node,VALUE\n1,0\n2,1\n3,0\n0,0\n", "2"),
        ("1234", "node,VALUE\n0,0\n1,0\n2,1\n3,0\n", "3"),
        ("ABCD", "Id,VALUE\n0,0\n1,0\n2,1\n3,0\n", "C"),
        ("ABCD", "Id,VALUE\nA,0\nB,0\nC,1\nD,0\n", "C"),
    ],
)
def test_nodes_go_by_a_files_ids_or_its_labels(marked, suffix, labels, text, node):
    assert marked(text, labelled(suffix, labels)) == {node}


@pytest.mark.parametrize(("suffix", "title"), [("gexf", "node"), ("gml", "node"), ("gml", "id")])
def test_numbers_that_may_be_ids_or_labels_are_refused(marked, suffix, title):
    with pytest.raises(InputError, match=r"may be the label of the node '2' or the id.* of the node '3'"):
        marked(f"{title},VALUE\n2,1\n0,0\n1,0\n3,0\n", labelled(suffix, "1230"))


@pytest.mark.parametrize(("suffix", "title"), [("gexf", "id"), ("graphml", "node_id"), ("gml", "number")])
def test_a_title_settles_that_numbers_are_ids(marked, suffix, title):
    assert marked(f"{title},VALUE\n2,1\n0,0\n1,0\n3,0\n", labelled(suffix, "1230")) == {"3"}


def test_the_row_numbers_of_a_filtered_dataframe_are_no_ids():
    filtered = pd.DataFrame({"name": ["A"], "zealot": [1]}, index=[2])
    assert traits(filtered, labelled("gexf", "ABCD")) == {"zealot": {"A": 1}}


def test_row_numbers_that_rival_the_first_column_are_refused():
    with pytest.raises(InputError, match="the untitled index and pupil"):
        traits(pd.DataFrame({"pupil": [0], "zealot": [1]}, index=[2]), NUMBERS)


def test_a_misspelt_name_is_not_hidden_by_numbers_that_fit():
    with pytest.raises(InputError, match="unknown 'Bb'"):
        traits(saved("id,name,zealot\n1,A,1\n2,Bb,-1\n"), labelled("gml", "ABCD"))


def test_igraph_keeps_the_names_of_a_graph_from_networkx():
    assert resolve_network(igraph.Graph.from_networkx(SHUFFLED)).names.tolist() == list(SHUFFLED)


def test_agents_go_by_the_names_that_igraph_has_from_networkx():
    assert traits({"zealot": {2: 1}}, igraph.Graph.from_networkx(SHUFFLED)) == {"zealot": {2: 1}}


def test_igraphs_own_table_of_vertices_goes_by_their_indices(marked):
    graph = igraph.Graph.from_networkx(SHUFFLED)
    assert marked(graph.get_vertex_dataframe().assign(VALUE=[1, 0, 0, 0])[["VALUE"]], graph) == {2}


@pytest.mark.parametrize(("graph", "node"), [(NUMBERS, 1), (FROM_ONE, 2), ("complete", 1)])
def test_a_series_that_only_counts_follows_ascending_node_numbers(graph, node):
    series = pd.Series([0, 1, 0, 0])
    assert adopters(series, graph) == set(traits({"zealot": series}, graph)["zealot"]) == {node}


def test_a_series_that_may_go_by_number_or_by_order_is_refused():
    with pytest.raises(InputError, match="in another order"):
        adopters(pd.Series([1, -1, -1, -1]), SHUFFLED)


def workbook(**sheets):
    with pd.ExcelWriter("book.xlsx") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False)
    return "book.xlsx"


PEOPLE = pd.DataFrame({"name": ["Ada", "Bo", "Cy", "Di"], "opinion": [1, 1, -1, -1], "zealot": [1, None, None, -1]})


@pytest.fixture
def book_with_network():
    return workbook(edges=pd.DataFrame(NAMES, columns=["source", "target"]), nodes=PEOPLE)


def test_the_workbook_of_the_network_can_also_give_the_start(book_with_network):
    assert adopters(book_with_network, book_with_network) == {"Ada", "Bo"}


def test_the_workbook_of_the_network_can_also_give_the_agents(book_with_network):
    assert traits(book_with_network, book_with_network) == {"zealot": {"Ada": 1, "Di": -1}}


@pytest.fixture
def book_with_two_starts():
    return workbook(May=PEOPLE, June=PEOPLE.assign(opinion=[1, -1, -1, -1]))


def test_a_workbook_with_two_likely_sheets_is_refused(book_with_two_starts):
    with pytest.raises(InputError, match=r"as in book\.xlsx:May"):
        adopters(book_with_two_starts)


def test_a_name_picks_one_of_two_likely_sheets(book_with_two_starts):
    assert adopters(f"{book_with_two_starts}:June") == {"Ada"}


def test_a_packed_table_is_read():
    Path("people.gz").write_bytes(gzip.compress(PEOPLE.to_csv().encode()))
    assert adopters("people.gz") == {"Ada", "Bo"}


def test_blank_cells_do_not_hide_the_separator():
    graph = nx.path_graph(["A a", "B b", "C c", "D d"])
    assert traits(saved("name,zealot\nA a,\nB b,\nC c,\nD d,1\n"), graph) == {"zealot": {"D d": 1}}


@pytest.fixture(params=["gexf", "graphml", "gml"])
def file_with_attributes(request):
    suffix = request.param
    opinions = {0: 1, 1: 0, 2: 1, 3: 0}
    file = labelled(suffix, "ABCD", Opinion=opinions, stubborn={0: True, 1: True}, threshold={2: 0.25}, x={0: 5.0})
    if suffix == "gml":  # which writes True as 1
        Path(file).write_text(Path(file).read_text().replace("stubborn 1", 'stubborn "yes"'))
    return file


def test_a_files_node_attributes_give_agents(file_with_attributes):
    assert traits("attributes", file_with_attributes) == {"zealot": {"A": 1, "B": -1}, "t": {"C": 0.25}}


def test_a_files_node_attribute_gives_a_start(file_with_attributes):
    assert adopters("opinion", file_with_attributes) == {"A", "C"}


GRAPHML = """<graphml><key id="d" for="node" attr.name="zealot"><default>-1</default></key><graph>
<node id="a"><graph><node id="b"/></graph><data key="d">1</data></node>
<edge source="a" target="b"/></graph></graphml>"""

GEXF = """<gexf><graph><attributes class="node"><attribute id="0" title="zealot"/></attributes><nodes><node id="a">
<attvalues><attvalue for="0" value="1" start="1"/><attvalue for="0" value="0" start="2"/></attvalues></node>
<node id="b"/></nodes><edges><edge source="a" target="b"/></edges></graph></gexf>"""


def test_a_nested_node_has_the_default_instead_of_its_parents_value():
    assert traits("attributes", saved(GRAPHML, "g.graphml")) == {"zealot": {"a": 1, "b": -1}}


def test_an_attribute_that_changes_with_time_is_refused():
    with pytest.raises(InputError, match=r"node 'a'.*'1 and 0'"):
        traits("attributes", saved(GEXF, "g.gexf"))


def test_attributes_stay_with_their_nodes_in_the_largest_component():
    graph = nx.Graph([("x", "y"), *NAMES])
    nx.set_node_attributes(graph, {"Ada": -1, "Bo": 1, "Cy": -1, "Di": -1}, "vote")
    assert adopters("vote", graph, trimmed=True) == {"Bo"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("node,Threshold\nAda,0\nBo,30%\nCy,1.5\n", {"t": {"Ada": 0, "Bo": 0.3, "Cy": 1.5}}),
        ("node,isContrarian,noise_level\nAda,yes,0.1\n", {"contrarian": {"Ada": 1}, "noise": {"Ada": 0.1}}),
        ("node,age,wages,note,field,zealot\nAda,25,900,x,physics,1\n", {"zealot": {"Ada": 1}}),
        ("node,opinion,zealot\nAda,1,TRUE\nBo,1,FALSE\nDi,-1,TRUE\n", {"zealot": {"Ada": 1, "Di": -1}}),
        ("node,vote,role\nAda,0,zealot\nBo,1,contrarian\nCy,1,x\n", {"zealot": {"Ada": -1}, "contrarian": {"Bo": 1}}),
        ("node,zealot\nAda,+\nBo,\nDi,-\nEve,\n", {"zealot": {"Ada": 1, "Di": -1}}),
    ],
)  # fmt: skip
def test_a_column_that_clearly_means_a_trait_gives_it(text, expected):
    assert traits(saved(text)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("node,zealot,treshold\nAda,1,0.2\n", "treshold may be meant as the trait t"),
        ("node,zealot,threshold (%)\nAda,1,20\n", "may be meant as the trait t"),
        ("node,zealot,phi\nAda,1,0.2\n", "phi may be meant as the trait t"),
        ("node,zealot,age\nAda,1,no\n", "age may be meant as the trait ages"),
        ("node,zealot,zealot_minus\nAda,1,\nBo,,1\n", "zealot_minus may be meant as the trait zealot"),
        ("node,t,threshold\nAda,1,0.2\n", "both t and threshold"),
        ("node,zealot,inertia\nAda,1,0.2\n", "no parameter of the rule watts"),
        ("node,zealot\nAda,yes\n", "'Ada' has 'yes' for zealot, but nothing says which spin"),
        ("node,opinion,zealot\nAda,1,1\nDi,-1,1\n", "'Di' has '1' for zealot.*its opinion is -1"),
        ("node,t\nAda,0.5\nBo,-0.1\n", "t of the node 'Bo' must be at least 0, not -0.1"),
        ("node,t\nAda,1\nBo,2\nCy,3\n", "numbers of neighbours.*'Cy' has 3"),
        ("node,noise\nCy,high\n", "noise of the node 'Cy' must be a finite number, not 'high'"),
    ],
)
def test_a_doubtful_trait_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        traits(saved(text))


def test_a_zealot_that_is_only_marked_keeps_its_spin_of_the_start():
    _, start = parse_start([1, 1, -1, -1])
    assert traits({"zealot": {"Ada": True, "Bo": False, "Di": True}}, start=start) == {"zealot": {"Ada": 1, "Di": -1}}


def test_a_binary_column_of_zealots_that_contradicts_the_start_is_refused():
    _, start = parse_start([1, 1, -1, -1])
    with pytest.raises(InputError, match=r"'Di'.*its start is -1"):
        traits({"zealot": {"Ada": 1, "Bo": 0, "Di": 1}}, start=start)


@pytest.mark.parametrize(
    "text",
    [
        "id,state,vote\nAda,TX,1\nBo,CA,0\nCy,NY,0\nDi,TX,0\n",
        "id,score,initial_opinion\nAda,1,up\nBo,0,down\nCy,1,down\nDi,0,down\n",
        "id,town,club\nAda,Rome,1\nBo,Oslo,-1\nCy,Bern,-1\nDi,Rome,-1\n",
        "state,party\nAda,1\nBo,0\nCy,0\nDi,0\n",
        "id,label\nAda,1\nBo,0\nCy,0\nDi,0\n",
        ",0\nAda,1\nBo,-1\nCy,-1\nDi,-1\n",
        "# spins of May\nAda 1 5\nBo -1 5\nCy -1 5\nDi -1 5\n",
    ],
)
def test_the_column_of_spins_is_found(text):
    assert adopters(saved(text)) == {"Ada"}


TWO_COLUMNS_OF_SPINS = "id,opinion,vote\nAda,1,0\nBo,0,1\nCy,0,0\nDi,0,0\n"


def test_a_table_with_two_columns_of_spins_is_refused():
    with pytest.raises(InputError, match="both opinion and vote"):
        adopters(saved(TWO_COLUMNS_OF_SPINS))


def test_a_name_picks_one_of_two_columns_of_spins():
    assert adopters(f"{saved(TWO_COLUMNS_OF_SPINS)}:vote") == {"Bo"}


def test_two_likely_columns_of_spins_need_a_header():
    with pytest.raises(InputError, match="second or the third column"):
        adopters(saved("# who group choice\n0 1 0\n1 1 0\n2 0 0\n3 0 1\n"), NUMBERS)


WITH_AGES = "id,age,opinion\nAda,34,1\nBo,61,1\nCy,45,-1\nDi,52,-1\n"


def test_a_column_of_ages_gives_the_ages_of_the_start():
    assert start_in_node_order(saved(WITH_AGES), NAMES, resolve_network(NAMES), False)["ages"] == [34, 61, 45, 52]


def test_a_persons_age_is_announced_with_the_way_to_leave_it_out(caplog):
    file = saved(WITH_AGES)
    start_in_node_order(file, NAMES, resolve_network(NAMES), False)
    assert f"years of life, name the spins' column alone, as in --start {file}:opinion" in caplog.text


def test_naming_the_column_of_spins_leaves_the_ages_out():
    assert start_in_node_order(f"{saved(WITH_AGES)}:opinion", NAMES, resolve_network(NAMES), False) == {
        "spins": [1, 1, -1, -1]
    }
