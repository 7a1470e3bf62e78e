"""`python -m gpu_nmmv` is `nmmv`."""

from gpu_nmmv.cli import main

if __name__ == "__main__":
    main()
