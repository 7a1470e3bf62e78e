"""Weights whose spelling leaves their value in doubt."""

import re

from gpu_nmmv.networks.io.layout import is_number

_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_TINY = re.compile(r"[-+]?[0.,]*[1-9][\d.,]*[eE]-\d{3,}")


def doubt_about_numbers(cells: list[str], separator: str) -> str:
    """Return why these distinct cells cannot be read as weights, or an empty string if they can.

    A comma before three digits may always group thousands. A point may do so where semicolons separate the fields,
    as they do in countries that write decimal commas, or if 1.500 stands beside 250 and not beside 250.000.
    """
    with_commas = [cell for cell in cells if "," in cell]
    with_points = [cell for cell in cells if "." in cell and cell != "."]
    if with_commas and all(map(_GROUPED.fullmatch, with_commas)):
        return f"the comma in its weight '{with_commas[0]}' may group thousands or begin decimals: remove it"
    if with_commas and with_points:
        return f"its weights have both '{with_commas[0]}' and '{with_points[0]}': write them all with points"
    if with_points and all(map(_GROUPED.fullmatch, with_points)):
        padded = [cell for cell in with_points if cell.endswith("0")]
        bare = any(re.fullmatch(r"[-+−]?[1-9]\d{0,2}", cell) for cell in cells)
        if separator == ";" or (padded and bare):
            example = (padded or with_points)[0]
            return (
                f"the point in its weight '{example}' may group thousands or begin decimals: write"
                f" {example.replace('.', '')} or {example}0"
            )
    for cell in filter(_TINY.fullmatch, cells):
        if is_number(cell) and not float(cell.replace(",", ".")):
            return f"its weight {cell} is too small for floating point: multiply all weights by one number"
    return ""
