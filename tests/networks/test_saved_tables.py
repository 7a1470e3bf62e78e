"""Files as programs save them, in which a cell or a column is not what it seems."""

import zipfile

import pytest

import gpu_nmmv

SETTINGS = {"regime": "standard", "backend": "cpu", "progress": False}
ONLY_THE_START = SETTINGS | {"noise": 0, "start": -1, "burn_in": 0, "sweeps": 1, "realizations": 1, "snapshots_at": 0}


def test_the_index_that_pandas_has_reset_is_not_taken_for_the_nodes(tmp_path):
    table = tmp_path / "agents.csv"
    table.write_text("index,pupil,zealot\n0,4,1\n1,2,-1\n")
    with pytest.raises(gpu_nmmv.InputError, match="two columns fit the network's nodes, index and pupil"):
        gpu_nmmv.scan("complete", size=6, agents=table, **ONLY_THE_START)


def workbook(path, cell):
    """Write a workbook with a table of two zealots, whose last cell is given as XML. Return its path."""
    schemas = "http://schemas.openxmlformats.org"
    main = f"{schemas}/spreadsheetml/2006/main"
    header = '<c r="A1" t="str"><v>node</v></c><c r="B1" t="str"><v>zealot</v></c>'
    rows = [header, '<c r="A2"><v>1</v></c><c r="B2"><v>1</v></c>', f'<c r="A3"><v>3</v></c>{cell}']
    parts = {
        "_rels/.rels": f'<Relationships><Relationship Id="r" Type="{schemas}/officeDocument/2006/relationships/'
        'officeDocument" Target="xl/workbook.xml"/></Relationships>',
        "xl/workbook.xml": f'<workbook xmlns="{main}" xmlns:r="{schemas}/officeDocument/2006/relationships">'
        '<sheets><sheet name="agents" sheetId="1" r:id="s"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f'<Relationships><Relationship Id="s" Type="{schemas}/officeDocument/2006/'
        'relationships/worksheet" Target="worksheets/sheet1.xml"/></Relationships>',
        "xl/worksheets/sheet1.xml": f'<worksheet xmlns="{main}"><sheetData>'
        + "".join(f'<row r="{number}">{row}</row>' for number, row in enumerate(rows, 1))
        + "</sheetData></worksheet>",
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize(
    ("cell", "shown"), [('<c r="B3" t="e"><v>#REF!</v></c>', "#REF!"), ('<c r="B3"><f>B2</f><v /></c>', "=B2")]
)
def test_an_error_or_uncomputed_formula_is_not_taken_for_a_blank(tmp_path, cell, shown):
    with pytest.raises(gpu_nmmv.InputError, match=shown):
        gpu_nmmv.scan("complete", size=6, agents=workbook(tmp_path / "agents.xlsx", cell), **ONLY_THE_START)


def test_a_computed_formula_has_its_value(tmp_path):
    table = workbook(tmp_path / "agents.xlsx", '<c r="B3"><f>B2</f><v>1</v></c>')
    spins = gpu_nmmv.recorded(gpu_nmmv.scan("complete", size=6, agents=table, **ONLY_THE_START), "snapshots")
    assert spins.query("spin > 0")["node"].tolist() == [1, 3]


@pytest.mark.parametrize(("larger", "smaller"), [(0.6667, 0.6666), (0.1429, 0.1428)])
def test_two_weights_that_could_be_one_fraction_stay_unequal(tmp_path, larger, smaller):
    edges = tmp_path / "edges.csv"
    edges.write_text(f"source,target,weight\nup,x,{larger}\ndown,x,{smaller}\n")
    zealots = {"zealot": {"up": 1, "down": -1}}
    run = gpu_nmmv.scan(
        edges, direction="along", weights="auto", agents=zealots, noise=0.1, observe="by_node", **SETTINGS
    )
    row = gpu_nmmv.observed(run, "by_node").set_index("node").loc["x"]
    assert abs(row["m"] - 0.8) < 4 * row["m_err"] < 0.2
