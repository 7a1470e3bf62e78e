"""Lists this machine's software and hardware for `gpu_report.py`, and fails unless its GPU can be used.

Opening the backend compiles the kernels, and checks the first against the reference.
"""

import sys

from gpu_nmmv import InputError, engine, machine


def main() -> None:
    facts = machine.versions() | machine.hardware()
    for name, fact in (facts | {"memory": machine.format_bytes(int(facts["memory"]))}).items():
        print(f"- {name}: {fact}")
    try:
        print("- device:", engine.open_backend("cuda").describe())
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
