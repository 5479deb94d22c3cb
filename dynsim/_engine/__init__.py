"""Compiled kernels and the runner of blocks. Knows no biology."""
