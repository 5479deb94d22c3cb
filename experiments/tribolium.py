"""The flour beetle experiment of Costantino et al. (1997), fitted. Usage: tribolium.py CENSUS.csv"""

import sys

import numpy as np
from common import save, table

import dynsim
from dynsim import plot

PUBLISHED = {"b": 10.45, "c_el": 0.01731, "c_ea": 0.01310, "mu_l": 0.2000, "c_pa": 0.004619}  # Dennis et al. (2001)
IMPOSED_MORTALITY, SETTLING = 0.96, 10  # the first ten counts of a culture are not drawn


def main(path: str) -> None:
    columns = {"larvae": "L", "pupae": "P", "adults": "A"}
    census = dynsim.read_census(path, time="weeks", stages=columns, group="rep", params={"c_pa": "cpa"})
    model, c_pa = dynsim.models.flour_beetle(), census.params["c_pa"]
    young = dynsim.fit(model, census, ["b", "c_el", "c_ea", "mu_l"], stages=["larvae", "pupae"])
    # Elsewhere the experimenters set the number of adults, so only the controls inform that equation.
    adults = dynsim.fit(model, census.select(np.array(census.groups)[np.isnan(c_pa)]), ["c_pa"], stages=["adults"])
    rows = [
        (name, PUBLISHED[name], value, *fit.intervals[name])
        for fit in (young, adults)
        for name, value in fit.params.items()
    ]
    table("Least squares on the square-root scale", ["parameter", "published", "ours", "95% from", "to"], rows)
    np.testing.assert_allclose([row[2] for row in rows], [row[1] for row in rows], rtol=5e-4)

    treated, treatments = young.model.with_params(mu_a=IMPOSED_MORTALITY), np.unique(c_pa[~np.isnan(c_pa)])
    refits = [young.bootstrap(seed=0, params={"mu_a": IMPOSED_MORTALITY, "c_pa": value}) for value in treatments]
    fitted = [dynsim.attractor(treated.with_params(c_pa=value)) for value in treatments]
    table("Attractors", ["c_pa", "fitted model", "bootstrap"], zip(treatments, fitted, refits))

    diagram = dynsim.continuation(treated, "c_pa", (0, 1), max_period=3)
    points = [(b.kind, b.period, b.value, *young.interval(b)) for b in diagram.bifurcations]
    table("Bifurcations in c_pa", ["kind", "period", "c_pa", "95% from", "to"], points)
    ax = plot.diagram(diagram, orbits=dynsim.orbit_diagram(treated, "c_pa", np.linspace(0, 1, 800)))
    totals = census.counts[~np.isnan(c_pa), SETTLING:].sum(axis=2)
    places = np.broadcast_to(c_pa[~np.isnan(c_pa), None], totals.shape)
    (counts,) = ax.plot(places.ravel(), totals.ravel(), "_", color="black", markersize=9, alpha=0.5, clip_on=False)
    ax.set(xlim=(-0.02, 1.02), ylim=(-10, 1.05 * np.nanmax(totals)))
    legend = ax.get_legend()
    labels = [text.get_text() for text in legend.get_texts()]
    ax.legend(
        [*legend.legend_handles, counts], [*labels, "counts"], loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False
    )
    save(ax.figure, "tribolium.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
