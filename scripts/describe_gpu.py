"""List this machine's software and hardware for `gpu_report.py`, and fail unless its GPU can be used.

Opening the CUDA backend is a real test: it compiles the kernels, and checks the first of them against the reference.
"""

import sys

from gpu_nmmv import InputError, engine, machine


def main() -> None:
    facts = machine.versions() | machine.hardware()
    facts["memory"] = machine.format_bytes(int(facts["memory"]))
    for name, value in facts.items():
        print(f"- {name}: {value}")
    try:
        print("- device:", engine.open_backend("cuda").describe())
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
