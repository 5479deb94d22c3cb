"""The flour beetle's diagram in n, its chart in (c_pa, mu_a), and its sequence of attractors."""

import numpy as np
from common import save, table

import dynsim
from dynsim import plot

MODEL = dynsim.models.flour_beetle(mu_a=0.96)
# The treatments of Costantino et al. (1997), and the attractor that the model has at each.
SEQUENCE = {
    0.00: "equilibrium",
    0.05: "8-cycle",
    0.10: "invariant_loop",
    0.25: "chaos",
    0.35: "chaos",
    0.50: "chaos",
    1.00: "3-cycle",
}


def diagram() -> None:
    orbits = dynsim.orbit_diagram(MODEL, "n", np.linspace(0, 40, 1000), transient=2000)
    ax = plot.diagram(dynsim.continuation(MODEL, "n", (0, 40), max_period=2), orbits=orbits)
    save(ax.figure, "flour_beetle.png", in_docs=True)


def sequence() -> None:
    rows = []
    for c_pa, expected in SEQUENCE.items():
        model = MODEL.with_params(c_pa=c_pa)
        found = dynsim.attractor(model)
        name = f"{found.period}-cycle" if found.kind == "cycle" else found.kind
        assert name == expected, (c_pa, name)
        rows.append((c_pa, expected, name, np.round(dynsim.lyapunov_spectrum(model, steps=400_000), 4)))
    table("Attractors at mu_a = 0.96", ["c_pa", "expected", "found", "exponents"], rows)
    values = np.linspace(0, 1, 1000)
    ax = plot.orbit_diagram(dynsim.orbit_diagram(MODEL, "c_pa", values))
    ax.figure.set_figheight(5.6)
    plot.lyapunov(dynsim.chart(MODEL, {"c_pa": values}), under=ax)
    save(ax.figure, "flour_beetle_exponent.png")


def chart() -> None:
    cells = dynsim.chart(MODEL, {"c_pa": np.linspace(0, 1, 600), "mu_a": np.linspace(0.5, 1, 500)}, transient=4000)
    points = dynsim.continuation(MODEL, "c_pa", (0, 1), max_period=8).bifurcations
    curves = [dynsim.bifurcation_curve(point, "mu_a", (0.5, 1)) for point in points]
    print(cells, *curves, sep="\n")
    save(plot.chart(cells, curves=curves).figure, "flour_beetle_chart.png", in_docs=True)


def basins() -> None:
    axes = {"larvae": np.linspace(0.5, 300, 300), "adults": np.linspace(0.1, 30, 300)}
    found = dynsim.basins(MODEL.with_params(c_pa=0.5), axes)
    print(found)
    save(plot.basins(found).figure, "flour_beetle_basins.png")


if __name__ == "__main__":
    diagram()
    sequence()
    chart()
    basins()
