from gpu_nmmv.networks.io.text.decoding import normalised  # noqa: F401 moved
