"""The `nmmv` command. It parses its flags, calls a public function, and prints the result.

`commands` defines the commands, `options` their flags, and `output` what goes to which stream.
"""

import gc

from gpu_nmmv.cli.commands import nmmv


def main() -> None:
    """Run the command line of this process."""
    # The numerical libraries create many objects that last until the end. Searching them for garbage, during the
    # imports and again on exit, would cost most of a second. So we collect rarely, and on exit not at all.
    gc.set_threshold(200_000)
    try:
        nmmv(prog_name="nmmv")
    finally:
        gc.freeze()
