from gpu_nmmv.networks.io.formats.arrays import stored_graph  # noqa: F401 moved
