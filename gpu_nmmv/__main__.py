"""Let `python -m gpu_nmmv` stand for the command `nmmv`."""

from gpu_nmmv.cli import main

if __name__ == "__main__":
    main()
