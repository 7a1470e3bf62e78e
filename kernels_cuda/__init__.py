"""The sources of the CUDA kernels, which are installed as package data. `common.cu` introduces them."""
