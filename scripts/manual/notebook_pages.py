"""Showing a notebook, with its stored output, as a Markdown page of the site."""

import base64
import re
from pathlib import Path

import nbformat

from manual.notebooks import text_of


def notebook_page(path: Path) -> tuple[str, dict[str, bytes]]:
    """Return the Markdown for a notebook, and the images that it shows, by their paths from the page."""
    parts = []
    images: dict[str, bytes] = {}
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source)
            continue
        parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}-{len(images) + 1}.png"
                images[name] = base64.b64decode(data["image/png"])
                parts.append(f"![The figure that the code above draws]({name})")
            elif "text/html" in data:
                parts.append(_plain_table(data["text/html"]))
            else:
                parts.append(f"```text\n{text_of(output).rstrip()}\n```")
    parts.append(f'<p><a class="md-button" href="{path.name}" download>Download this notebook</a></p>')
    return "\n\n".join(parts), images


def _plain_table(table_html: str) -> str:
    """Return a table of pandas without its own styles, so that it looks like the other tables of the site."""
    return re.sub(r'(?s)<style.*?</style>| (border|class|style)="[^"]*"', "", table_html)
