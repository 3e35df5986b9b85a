"""Batched Numba kernels. They trust their input: values are checked once, when they are made."""
