"""Equilibria, cycles and their stability."""
