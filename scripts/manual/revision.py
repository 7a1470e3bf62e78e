"""What it takes to make a page of the manual true."""

import difflib
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Revision:
    """The outcome of running one page or notebook.

    Attributes
    ----------
    files
        The new contents of the page and of its images.
    outdated
        A description of each output or figure that is no longer true. Writing the `files` mends these.
    errors
        A description of each fault that the author has to mend, such as an example that fails.
    """

    files: dict[Path, bytes] = field(default_factory=dict)
    outdated: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def add_outdated_text(self, place: str, stored: str, fresh: str) -> None:
        lines = difflib.unified_diff(stored.splitlines(), fresh.splitlines(), "stored", "now", lineterm="")
        self.outdated.append("\n".join([f"{place}: the text has changed", *lines]))

    def write(self) -> None:
        for path, content in self.files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
