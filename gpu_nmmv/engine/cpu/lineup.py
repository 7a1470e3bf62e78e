from gpu_nmmv.engine.cpu.lanes import WORD_BITS  # noqa: F401 moved
