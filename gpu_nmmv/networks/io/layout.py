from gpu_nmmv.networks.io.text.values import MISSING, TRUTHS, is_number  # noqa: F401 moved
