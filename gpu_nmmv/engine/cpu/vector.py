from gpu_nmmv.engine.cpu.simd import prefetch  # noqa: F401 moved
