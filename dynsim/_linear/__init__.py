"""Constant matrices, on NumPy and SciPy alone."""
