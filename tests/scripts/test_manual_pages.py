"""`scripts/update_manual.py` fills a page with true output and figures, and its check fails if they are not true."""

from pathlib import Path

import pytest
import update_manual
from click.testing import CliRunner
from manual.comparison import agree
from PIL import Image

OUTPUT = "```text\n```\n"
THEORY = "nmmv theory critical --network rr:k=20 --regime standard"

FIGURE = """```python
import matplotlib.pyplot as plt
figure, axes = plt.subplots(figsize=(2, 2))
axes.errorbar([1, 2, 3], [0.9, 0.5, 0.1], [0.01, 0.02, 0.01], marker="o", label="N = 100")
axes.set_xlabel("noise")
axes.legend()
figure.savefig("m.png")
```

<!-- figure: m.png -->
![The magnetization](figures/m.png)
"""


def sh(*lines):
    return "\n".join(["```sh", *lines, "```\n"])


def python(*lines):
    return "\n".join(["```python", *lines, "```\n"])


class Page:
    def __init__(self, folder):
        self.path = folder / "page.md"
        self.image = folder / "figures" / "m.png"

    def run(self, *flags):
        return CliRunner().invoke(update_manual.main, [str(self.path), *flags], catch_exceptions=False)

    def filled(self, text, *flags):
        self.path.write_text(text)
        result = self.run(*flags)
        assert result.exit_code == 0, result.output
        return self.path.read_text()

    def complaint(self, text):
        self.path.write_text(text)
        result = self.run("--check")
        assert result.exit_code == 1
        assert self.path.read_text() == text
        return result.output


@pytest.fixture
def page(tmp_path):
    return Page(tmp_path)


def test_an_updated_page_passes_the_check(page):
    assert "0.3581" in page.filled(sh(THEORY) + OUTPUT + FIGURE)
    assert page.run("--check").exit_code == 0


@pytest.mark.parametrize(("true", "wrong"), [("0.3581", "0.3584"), ("f_c", "f_x")])
def test_wrong_output_fails_with_a_diff(page, true, wrong):
    lines = page.complaint(page.filled(sh(THEORY) + OUTPUT).replace(true, wrong)).splitlines()
    assert any(line.startswith("-") and wrong in line for line in lines)
    assert any(line.startswith("+") and true in line for line in lines)


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.5,", "0.51,"), ("0.02,", "0.04,"), ('"noise"', '"rate"'), ("N = 100", "N = 200"), ('"o"', '"s"')],
)
def test_a_stale_figure_fails(page, old, new):
    assert "figures/m.png: the" in page.complaint(page.filled(FIGURE).replace(old, new))


@pytest.mark.parametrize("method", ["contourf", "pcolormesh", "imshow"])
def test_a_stale_map_fails(page, method):
    drawing = f"axes.{method}([[0, 1, 2], [1, 2.25, 3], [2, 3, 4]])\naxes.legend()"
    text = page.filled(FIGURE.replace("axes.legend()", drawing))
    assert "the plotted numbers have changed" in page.complaint(text.replace("2.25", "2.4"))


def test_an_image_from_elsewhere_fails(page):
    text = page.filled(FIGURE)
    Image.new("RGB", (4, 4)).save(page.image)
    assert "not made from an example" in page.complaint(text)


@pytest.mark.parametrize(("flags", "is_rewritten"), [((), False), (("--force",), True)])
def test_an_image_with_other_pixels_is_rewritten_only_by_force(page, flags, is_rewritten):
    page.filled(FIGURE)
    before = page.image.read_bytes()
    page.filled(FIGURE.replace('"noise"', '"noise", fontsize=14').replace("0.5,", "0.500001,"), *flags)
    assert (page.image.read_bytes() != before) == is_rewritten


def test_a_figure_that_is_saved_as_pdf_is_shown_as_png(page):
    page.filled(FIGURE.replace('"m.png"', '"m.pdf"').replace(": m.png", ": m.pdf"))
    assert Image.open(page.image).size == (400, 400)


def test_later_examples_read_a_redirected_table(page):
    commands = sh(f"{THEORY} \\", "    --format csv > table.csv  # for later")
    assert "0.3581134" in page.filled(commands + python("print(open('table.csv').read())") + OUTPUT)


def test_a_glob_finds_a_file_of_the_page(page):
    edges = "<!-- file: edges.csv -->\n```csv\na,b\nb,c\nc,a\n```\n"
    filled = page.filled(edges + sh("nmmv network edge*.csv --regime standard --format csv") + "```csv\n```\n")
    assert "\n3,3,2" in filled


def test_python_blocks_share_their_names(page):
    assert page.filled(python("x = 6") + python("print(7 * x)") + OUTPUT).endswith("```text\n42\n```\n")


def test_an_indented_block_stays_indented(page):
    assert "  ```text\n  1\n  ```" in page.filled("- Step\n\n  ```python\n  print(1)\n  ```\n\n  ```text\n  ```\n")


@pytest.mark.parametrize(
    ("comment", "expected"),
    [("", "a\nc\n"), ("<!-- with messages -->\n", "a\nb\nc\n"), ("<!-- lines: 1 -->\n", "a\n...\n")],
)
def test_comments_choose_the_output(page, comment, expected):
    code = python("import sys, tqdm", "print('a')", "print('b', file=sys.stderr)", "print(*tqdm.tqdm('c'))")
    assert page.filled(code + comment + OUTPUT).endswith(f"```text\n{expected}```\n")


@pytest.mark.parametrize(("comment", "stored"), [("varies", "took 9 s"), ("not compared", "another machine")])
def test_output_that_depends_on_the_machine_is_kept(page, comment, stored):
    text = python("print('took 1.5 s')") + f"<!-- {comment} -->\n```text\n{stored}\n```\n"
    assert page.filled(text) == text


def test_the_words_of_varying_output_are_still_compared(page):
    assert "-lost" in page.complaint(python("print('took 1.5 s')") + "<!-- varies -->\n```text\nlost 9 s\n```\n")


@pytest.mark.parametrize(
    "text",
    [
        "<!-- not run -->\n" + python("1 / 0"),
        "```py\n1 / 0\n```\n",
        "<!-- slow -->\n" + python("1 / 0") + "```text\nstored\n```\n",
        sh("pip install .", "nmmv results missing"),
        sh("#!/bin/bash", "nmmv results missing"),
    ],
)
def test_a_block_that_is_not_run_stays_as_it_is(page, text):
    assert page.filled(text) == text


def test_a_slow_example_runs_on_request(page):
    assert "42" in page.filled("<!-- slow -->\n" + python("print(6 * 7)") + OUTPUT, "--slow")


def test_an_example_can_show_an_error(page):
    text = "<!-- status: 2 -->\n" + sh("nmmv results missing") + "<!-- with messages -->\n" + OUTPUT
    assert "Error: " in page.filled(text)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            python("x = 1") + "## Next\n" + python("print(x)") + "```text\n1\n```\n",
            "page.md:1: this example is followed",
        ),
        (python("x = 1") + OUTPUT, "prints nothing"),
        (python("1 / 0") + OUTPUT, "ZeroDivisionError"),
        (sh("nmmv results missing") + OUTPUT, "the exit status is 2"),
        (sh(f"{THEORY} | head") + OUTPUT, "not in '| head'"),
        ("<!-- slow -->\n" + sh("nmmv theory critical --nois 1") + "```text\nstored\n```\n", "No such option"),
        ("<!-- slow -->\n" + sh(THEORY) + OUTPUT, "needs --slow"),
        ("<!-- slwo -->\n" + sh(THEORY) + OUTPUT, "unknown comment"),
        ("<!-- figure: m.png -->\n![m](figures/m.png)\n", "no example has saved m.png"),
    ],
)
def test_a_faulty_page_fails(page, text, complaint):
    assert complaint in page.complaint(text)


def test_examples_leave_no_files_behind(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page.filled(python("print(open('new', 'w').write('x'))") + OUTPUT)
    assert list(Path().iterdir()) == [Path("page.md")]


@pytest.mark.parametrize(
    ("stored", "fresh"),
    [
        ("0.2  0.3549(2)", "0.2    0.3550(2)"),
        ("0.3549(2)", "0.35493(19)"),
        ("0.443", "0.4431"),
        ("0.358091234567", "0.358092345678"),
        ("3.1e-16", "0"),
        ("913 kB", "1.07 MB"),
        ("Backend: cpu (AMD EPYC, 2 threads).", "Backend: cpu (Intel Xeon, 1 thread)."),
    ],
)
def test_what_another_machine_may_print_agrees(stored, fresh):
    assert agree(stored, fresh)


@pytest.mark.parametrize(
    ("stored", "fresh"),
    [
        ("0.3549(2)", "0.3551(2)"),
        ("0.3549(2)", "0.3549(4)"),
        ("0.3549(2)", "0.3549"),
        ("0.35809123", "0.35819123"),
        ("0.25", "-0.25"),
        ("0.2", "0.3"),
        ("1024", "1025"),
        ("1.2e-05", "1.2e-04"),
        ("0.7.0", "0.8.0"),
        ("m2", "m4"),
        ("ok", "ok ok"),
    ],
)
def test_a_real_change_does_not_agree(stored, fresh):
    assert not agree(stored, fresh)
