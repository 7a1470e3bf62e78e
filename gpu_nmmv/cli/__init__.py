"""The `nmmv` command: parses, calls, prints."""

import gc

from gpu_nmmv.cli.commands import nmmv


def main() -> None:
    # Collecting garbage among the libraries' many lasting objects, on import and on exit, costs most of a second.
    gc.set_threshold(200_000)
    try:
        nmmv(prog_name="nmmv")
    finally:
        gc.freeze()
