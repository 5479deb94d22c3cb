"""Pictures of results. Each function takes a result and optional Matplotlib axes, and returns the axes."""

from dynsim.plot._diagram import diagram, lyapunov, orbit_diagram
from dynsim.plot._grids import basins, bifurcation_curves, chart
from dynsim.plot._orbits import multipliers, phase_portrait, time_series

__all__ = [
    "basins",
    "bifurcation_curves",
    "chart",
    "diagram",
    "lyapunov",
    "multipliers",
    "orbit_diagram",
    "phase_portrait",
    "time_series",
]
