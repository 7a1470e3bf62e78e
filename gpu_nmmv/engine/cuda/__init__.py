"""The CUDA backend, which drives the kernels of `kernels_cuda` through CuPy.

Start with `backend.py`, which chooses a kernel for a batch of replicas, and `session.py`, which launches it.
`kernels_cuda/common.cu` explains the terms of CUDA that this package uses, such as block, warp and shared memory.
"""
