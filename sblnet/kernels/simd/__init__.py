"""The language that the kernels are written in: SIMD vectors for numba, compiling, and threads."""
