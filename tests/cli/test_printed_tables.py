"""Tables for people: flags are words, doubtful rows stand out, answers are never left out, and LaTeX is valid."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gpu_nmmv
from gpu_nmmv import format_table
from gpu_nmmv.cli import commands
from gpu_nmmv.criticality.verdicts.verdict import Claim
from gpu_nmmv.layout.flags import MEANINGS

AWKWARD_NAMES = ["[a]", "*b", r"a_b & 5% #1 $x {y} ~^\z", 'é ß β Ω 中 ą <|> "--', "red\x1b[31m\nline"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Return a scan of which some points are too short, and some are not."""
    folder = tmp_path_factory.mktemp("scan") / "run"
    grid = {"size": [40, 160], "beta": [0.1, 1], "noise": "0.1:0.45:8", "burn_in": 50, "sweeps": 200}
    gpu_nmmv.scan("rr:k=4", **grid, out=folder, progress=False)
    return folder


@pytest.fixture
def study():
    """Return a wide table of f_c, with a sound row, a doubtful one and a discontinuous one."""
    table = pd.DataFrame(
        {
            "theta": [0.1, 0.2, 0.4],
            "beta": 0.2,
            "f_c": [0.35491, 0.2123, np.nan],
            "f_c_err": [0.0002, 0.0014, np.nan],
            "hmf_f_c": [0.36, 0.22, 0.02],
            "sizes": "256 512 1024",
            "universality": ["mean field", "unknown", "mean field"],
            "estimator": ["infinite-size limit", "Binder crossing at finite size", "ends of coexistence"],
            "flag": ["ok", "several-transitions", "discontinuous"],
            "outcome": ["tolerance reached", "gave up: the runs do not settle", "tolerance reached"],
            "note": ["", "a remark " * 20, ""],
            "f_low": [np.nan, np.nan, 0.01],
            "f_low_err": [np.nan, np.nan, 0.002],
            "f_high": [np.nan, np.nan, 0.075],
            "f_high_err": [np.nan, np.nan, 0.005],
        }
    )
    table.attrs["varied"] = 1
    return table


def blocks_of(text):
    """Return the lines of each block of a table. The last block is its notes, if it has any."""
    return [block.splitlines() for block in text.split("\n\n")]


def test_every_row_has_its_flag_as_a_word(nmmv, run):
    _, *rows = blocks_of(nmmv(f"results {run}").stdout)[0]
    assert [row.split()[-1] for row in rows] == gpu_nmmv.results(run)["flag"].tolist()


def test_exactly_the_doubtful_rows_are_marked(nmmv, run):
    _, *rows = blocks_of(nmmv(f"results {run}").stdout)[0]
    marked = [row.startswith("!") for row in rows]
    assert marked == (gpu_nmmv.results(run)["flag"] != "ok").tolist()
    assert 0 < sum(marked) < len(marked)


def test_a_finding_is_explained_but_not_marked(study):
    (_, *rows), *_, notes = blocks_of(format_table(study))
    assert [row.startswith("!") for row in rows] == [False, True, False]
    assert f"discontinuous: {MEANINGS['discontinuous']}" in notes


def test_a_disagreement_with_theory_is_marked():
    table = pd.DataFrame(
        {"noise": [0.1, 0.2], "verdict": ["agrees", "disagrees: m has the opposite sign"], "flag": "ok"}
    )
    assert [line[0] for line in blocks_of(format_table(table))[0]] == [" ", " ", "!"]


def test_a_reason_stays_in_its_row_if_there_is_room(study):
    assert "gave up: the runs do not settle" in format_table(study[["theta", "outcome"]])


def test_every_flag_has_a_meaning():
    source = "\n".join(file.read_text() for file in Path(gpu_nmmv.__file__).parent.rglob("*.py"))
    flags = {*re.findall(r'Doubt\("([a-z-]+)"', source), *re.findall(r'= "([a-z-]+)"\n"""The flag ', source)}
    flags |= {claim.flag_if_open for claim in Claim}
    assert len(flags) > 15
    assert flags - {"ok"} <= set(MEANINGS)


@pytest.mark.parametrize(("no_color", "is_coloured"), [("", True), ("1", False)])
def test_doubtful_rows_are_coloured_on_a_terminal(run, no_color, is_coloured):
    printed = CliRunner().invoke(commands.nmmv, f"results {run}", color=True, env={"NO_COLOR": no_color}).stdout
    coloured = [line for line in printed.splitlines() if line.startswith("\x1b[")]
    assert len(coloured) == is_coloured * (gpu_nmmv.results(run)["flag"] != "ok").sum()


def test_a_wide_table_keeps_its_answers_as_words(study):
    text = format_table(study)
    assert max(map(len, text.splitlines())) <= 100
    for answer in ("0.3549(2)", "0.010(2)", "0.075(5)", "crossing", "gave up [", "several-transitions"):
        assert answer in text


def test_many_observables_continue_in_blocks_that_repeat_the_flag():
    observables = {f"observable_{number}": [0.5, 0.25] for number in range(12)}
    table = pd.DataFrame({"sweep": [0, 10], **observables, "flag": ["ok", "short"]})
    titles = [block[0].split() for block in blocks_of(format_table(table))[:-1]]
    assert len(titles) > 1
    assert [name for sweep, *names, flag in titles if (sweep, flag) == ("sweep", "flag") for name in names] == [
        *observables
    ]


def test_a_network_keeps_its_critical_noise(nmmv):
    assert "0.1667" in nmmv("network rr:k=4 --size 100").stdout


def test_a_method_that_only_some_members_name_is_not_stated_for_all(study):
    assert "equation of state" not in format_table(study.assign(method=["equation of state", None, None]))


def test_an_unfinished_run_is_not_rounded_up_to_done():
    assert "99%" in format_table(pd.DataFrame({"size": [100], "done": 0.9999, "updates": 1e9}))


@pytest.mark.parametrize("output_format", ["table", "latex"])
def test_python_gives_the_text_that_the_command_prints(nmmv, run, output_format):
    printed = nmmv(f"critical {run} --format {output_format}").stdout
    assert printed == format_table(gpu_nmmv.critical(run), output_format) + "\n"


def test_named_columns_come_in_their_order_with_errors_and_flags(nmmv, run):
    line = f"results {run} --columns m2,noise"
    assert nmmv(line).stdout.split()[:3] == ["m2", "noise", "flag"]
    assert list(nmmv.table(line)) == ["m2", "m2_err", "noise", "flag"]
    assert list(json.loads(nmmv(f"{line} --format json").stdout)[0]) == ["m2", "m2_err", "noise", "flag"]


def test_a_column_can_be_named_by_its_title(nmmv, run):
    assert "correlation_exponent_err" in nmmv.table(f"scaling {run} --columns 1/nu")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"columns": "f_cc"}, "did you mean 'f_c'"),
        ({"columns": ""}, "empty"),
        ({"format": "html"}, "unknown format"),
        ({"table": "runs/a"}, "must be a DataFrame"),
    ],
)
def test_bad_arguments_are_refused(study, arguments, cause):
    with pytest.raises(gpu_nmmv.InputError, match=cause):
        format_table(**{"table": study} | arguments)


def test_a_named_index_is_shown(study):
    assert format_table(study.set_index("theta")[["f_c", "f_c_err"]]).split()[:4] == [
        "theta",
        "f_c",
        "0.1",
        "0.3549(2)",
    ]


def latex_rows(text):
    return [[cell.strip() for cell in line[:-2].split(" & ")] for line in text.splitlines() if line.endswith(r"\\")]


def test_latex_has_symbols_and_no_bookkeeping(study):
    headings = latex_rows(format_table(study, "latex"))[0]
    assert headings[:3] == [r"$\theta$", r"$\beta$", "$f_c$"]
    assert headings[-2:] == ["estimator", "flag"]


DAGGER, DOUBLE_DAGGER = r"\textsuperscript{$\dagger$}", r"\textsuperscript{$\ddagger$}"


def test_latex_marks_the_flag_if_it_is_shown(study):
    _, _, doubtful, _ = latex_rows(format_table(study, "latex", ["theta", "f_c", "flag"]))
    assert doubtful == ["$0.2$", "$0.2123(14)$", "several-transitions" + DAGGER]


def test_latex_marks_the_values_if_the_flag_is_left_out(study):
    _, *rows = latex_rows(format_table(study, "latex", ["theta", "f_c"]))
    assert rows == [["$0.1$", "$0.3549(2)$"], ["$0.2$", "$0.2123(14)$" + DAGGER], ["$0.4$", "--" + DOUBLE_DAGGER]]


def test_latex_keeps_the_mark_of_a_row_whose_values_are_not_shown(study):
    _, *rows = latex_rows(format_table(study, "latex", ["theta"]))
    assert rows == [["$0.1$", ""], ["$0.2$", DAGGER], ["$0.4$", DOUBLE_DAGGER]]


def test_latex_marks_a_disagreement_with_theory_beside_a_flag():
    table = pd.DataFrame({"abs_m": [0.5], "abs_m_err": 0.02, "verdict": "disagrees", "flag": "short"})
    assert latex_rows(format_table(table, "latex", ["abs_m"]))[1] == ["$0.50(2)$" + DAGGER + DOUBLE_DAGGER]


def test_latex_explains_each_flag_within_the_tabular(study):
    tabular, _ = format_table(study, "latex", ["f_c"]).split(r"\end{tabular}")
    assert f"{DAGGER}May be wrong beyond its error: {MEANINGS['several-transitions']}." in tabular
    assert f"{DOUBLE_DAGGER}The transition is a jump" in tabular


def test_latex_does_not_call_a_missing_value_wrong(study):
    text = format_table(study.assign(f_c=np.nan), "latex", ["theta", "f_c"])
    assert f"{DAGGER}Order may end" in text
    assert "wrong" not in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("columns", [["theta", "beta", "f_c"], None])
def test_footnotes_hardly_widen_a_table(study, columns, tmp_path):
    text = format_table(study, "latex", columns)
    without_footnotes = re.sub(r"(?s)\\multicolumn.*(?=\\end)", "", text)
    measured = "".join(rf"\sbox0{{{body}" + "\n" + r"}\typeout{width \the\wd0}" for body in (text, without_footnotes))
    (tmp_path / "widths.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{measured}\end{{document}}")
    log = subprocess.run(["pdflatex", "widths"], cwd=tmp_path, capture_output=True, text=True, input="").stdout
    with_footnotes, without = map(float, re.findall(r"width ([\d.]+)pt", log))
    assert with_footnotes < 1.1 * without


def test_latex_names_an_observable_as_a_heading_would():
    table = pd.DataFrame({"observable": ["active_links", "abs_m"]})
    assert latex_rows(format_table(table, "latex"))[1:] == [["active links"], ["$|m|$"]]


@pytest.mark.parametrize(
    ("setting", "value", "words"),
    [
        ("agents", "0.1:contrarian=yes", r"10\% contrarians"),
        ("network", "rr:k=6", "RR ($k$ = 6)"),
        ("network", "my_graph$.csv", r"my\_graph\$.csv"),
    ],
)
def test_latex_names_a_member_as_figures_do(setting, value, words):
    table = pd.DataFrame({setting: [value]})
    table.attrs["varied"] = 1
    assert latex_rows(format_table(table, "latex"))[1] == [words]


@pytest.mark.parametrize("output_format", ["table", "latex"])
def test_a_row_without_a_value_names_no_estimator(study, output_format):
    assert "crossing" not in format_table(study.assign(f_c=[0.3, np.nan, np.nan]), output_format)


@pytest.mark.parametrize("output_format", ["table", "latex"])
@pytest.mark.parametrize("columns", [None, ["outcome"], ["outcome", "note"]])
def test_a_reason_is_printed_once(output_format, columns):
    row = {"outcome": "gave up: no transition, since it is a tree", "note": "no transition: it is a tree"}
    assert format_table(pd.DataFrame([{"k": 2, **row}]), output_format, columns).count("it is a tree") == 1


@pytest.mark.parametrize(
    ("line", "command"),
    [("scan --size 40 --noise 0.1 --sweeps 100", "status"), ("phase-diagram --tolerance 0.05", "critical")],
)
def test_a_wrong_column_after_a_simulation_says_how_to_print_the_table(tmp_path, line, command):
    arguments = f"{line} --network rr:k=4 --beta 0.1 --out {tmp_path / 'run'} --columns f_cc"
    result = CliRunner().invoke(commands.nmmv, arguments)
    assert result.exit_code == 2
    assert f"The run is saved. `nmmv {command} {tmp_path / 'run'}`" in result.stderr
    assert CliRunner().invoke(commands.nmmv, f"{command} {tmp_path / 'run'}").exit_code == 0


def test_latex_has_minus_signs_and_powers_of_ten():
    table = pd.DataFrame({"a": [-1.2e-7], "a_err": 3e-9, "b": 2.5e9})
    assert latex_rows(format_table(table, "latex"))[1] == [r"$-1.20(3) \times 10^{-7}$", r"$2.5 \times 10^{9}$"]


def test_latex_calls_a_temperature_by_its_symbol(nmmv):
    assert "$T_c$" in nmmv("theory critical --network rr --vary k=4,6 --rule glauber --beta 1 --format latex").stdout


def test_latex_escapes_the_users_text():
    assert latex_rows(format_table(pd.DataFrame({"a%": [r"\input{x}_é"]}), "latex")) == [
        [r"a\%"],
        [r"$\backslash$input$\{$x$\}$\_\'{e}"],
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_without_a_package(run, study, tmp_path):
    awkward = pd.DataFrame({"node": AWKWARD_NAMES, "x_1": [np.inf, np.nan, -2, 1e-9, 30], "flag": AWKWARD_NAMES})
    tables = [study, awkward, gpu_nmmv.results(run), gpu_nmmv.scaling(run), gpu_nmmv.status(run), study.iloc[:0]]
    bodies = [format_table(table, "latex", columns) for table in tables for columns in (None, table.columns)]
    every_flag = pd.DataFrame({"f_c": 0.3, "f_c_err": 0.01, "flag": [*MEANINGS, *AWKWARD_NAMES]})
    bodies.append(format_table(every_flag, "latex", "f_c"))
    document = "\n\n".join([r"\documentclass{article}\begin{document}", *bodies, r"\end{document}"])
    (tmp_path / "tables.tex").write_text(document, encoding="utf-8")
    process = subprocess.run(["pdflatex", "-halt-on-error", "tables"], cwd=tmp_path, capture_output=True, input=b"")
    assert process.returncode == 0, process.stdout.decode(errors="replace")


def test_printing_a_status_does_not_load_scipy():
    code = (
        "import sys, pandas, gpu_nmmv; gpu_nmmv.format_table(pandas.DataFrame([1])); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
