"""Rendering the formulas of a page as MathML when the site is built, so that they need no script or network."""

import html
import re
from importlib.metadata import distribution
from itertools import accumulate
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element

FONT = Path(str(distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")))
"""The font of the formulas. Browsers need one with a table for mathematics, and many systems have none."""

ENVIRONMENTS = {"aligned", "array", "bmatrix", "cases", "matrix", "pmatrix"}

CLOSING_BRACKETS = set(")]}⟩|")
UNSPACED = set("([{⟨/.") | CLOSING_BRACKETS
SIGNS = set("+−±∓")
THIN_SPACE = "0.167em"

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
"""A formula as the Markdown extension Arithmatex marks it."""

_EQUATION_NUMBER = re.compile(r"\\tag\{(\w+)\}\s*$|\\qquad\s*\((\w+)\)\s*$")


class FormulaError(ValueError):
    """A formula cannot be rendered."""


def with_formulas_rendered(page_html: str) -> str:
    prose = re.sub(r"(?s)<code.*?</code>|<!--.*?-->", "", _FORMULA.sub("", page_html))
    if stray := re.search(r".{0,40}\$.{0,40}", prose):
        raise FormulaError(f"a dollar sign belongs to no formula ($$ needs blank lines around it): {stray.group()}")
    return _FORMULA.sub(_render, page_html)


def _render(match: re.Match[str]) -> str:
    latex = html.unescape(match[2]).strip()
    if match[1] == "span":
        return _to_mathml(latex, "inline")
    number = _EQUATION_NUMBER.search(latex)
    label = f"<span>({number[1] or number[2]})</span>" if number else ""
    return f'<div class="equation"><div>{_to_mathml(_EQUATION_NUMBER.sub("", latex), "block")}</div>{label}</div>'


def _to_mathml(latex: str, display: str) -> str:
    depths = list(accumulate({"{": 1, "}": -1}.get(token, 0) for token in re.findall(r"\\.|.", latex)))
    if min(depths) < 0 or depths[-1]:
        raise FormulaError(f"the braces do not match in the formula {latex}")
    if unknown_environments := set(re.findall(r"\\begin\{(.*?)\}", latex)) - ENVIRONMENTS:
        raise FormulaError(f"unknown environment {unknown_environments.pop()} in the formula {latex}")
    try:
        math = convert_to_element(latex.replace("{aligned}", "{split}"), display=display)
    except Exception as error:  # its errors have no common base class
        raise FormulaError(f"{type(error).__name__} in the formula {latex}") from error
    for element in math.iter():
        element.text = html.unescape(element.text or "")  # the converter writes its symbols as character references
        if element.text.startswith("\\") or element.text == "&":  # it prints what it does not know
            raise FormulaError(f"cannot render {element.text} in the formula {latex}")
        if re.fullmatch("[Α-Ω]", element.text):  # TeX sets Greek capitals upright
            element.set("mathvariant", "normal")
        if re.fullmatch("[′″]+", element.text):
            element.set("class", "prime")
    for row in [element for element in math.iter() if element.tag in ("mrow", "mtd")]:
        _space_like_tex(row)
    return tostring(math, encoding="unicode")


def _space_like_tex(row: Element) -> None:
    """Mend the spaces in a row. A browser would set |m|, 1/2 and a sign as wide as a sum, and "ln x" as one word."""
    items = list(row)
    for before, item, after in zip([None, *items], items, [*items[1:], None]):
        text = item.text or ""
        follows_operand = before is not None and (before.tag != "mo" or (before.text or "") in CLOSING_BRACKETS)
        if item.tag in ("mi", "mo") and len(text) > 1 and text.isalpha():  # the name of a function
            is_before_bracket = after is not None and "".join(after.itertext()).startswith(("(", "["))
            item.tag = "mo"
            item.set("lspace", THIN_SPACE if follows_operand else "0")
            item.set("rspace", "0" if is_before_bracket else THIN_SPACE)
        elif item.tag == "mo" and (text in UNSPACED or (text in SIGNS and not follows_operand)):
            item.attrib.update(lspace="0", rspace="0")
            if not (item.get("fence") or item.get("minsize")):  # \left, \right and \binom set these
                item.attrib.setdefault("stretchy", "false")
