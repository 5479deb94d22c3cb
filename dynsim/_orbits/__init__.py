"""What orbits do: simulation, sweeps and attractors."""
