"""The `nmmv` command: parses, calls, prints."""

from gpu_nmmv.cli.commands import main

__all__ = ["main"]
