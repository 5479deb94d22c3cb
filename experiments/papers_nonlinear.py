"""What Cushing and Zhou (1994) claim of their three nonlinear models, beside what is computed."""

import numpy as np
from common import save, table
from dynsim.models import flour_beetle, host_parasitoid, juvenile_competition
from matplotlib import pyplot

import dynsim


def beetle_region() -> None:
    """The sufficient range (26) lies inside the true region of stability."""
    mortalities = np.linspace(0.02, 0.98, 25)
    figure, panels = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    for ax, r in zip(panels, (0.5, 5)):
        model = flour_beetle(c_el=0, c_ea=0.01, c_pa=0.01 * r, mu_l=0.2)
        claimed = np.exp(np.minimum(r + 1, (1 / r + 1) * (1 / mortalities - 1)))
        losses = [dynsim.continuation(model.with_params(mu_a=mu), "n", (1.001, 1e6)).bifurcations for mu in mortalities]
        true = np.array([points[0].value if points else 1e6 for points in losses])
        assert (true >= claimed).all()
        ax.fill_between(mortalities, 1, true, color="#88CCEE", label="stable")
        ax.fill_between(mortalities, 1, claimed, color="#332288", label="stable by (26)")
        ax.set(yscale="log", ylim=(1, 1e4), xlim=(0.02, 0.98), xlabel="mu_a", title=f"c_pa / c_ea = {r}")
    panels[0].set_ylabel("net reproductive value n")
    panels[0].legend(frameon=False)
    save(figure, "stable_region.png", in_docs=True)


def beetle_claims() -> None:
    rows = []
    for mu_a, c_pa, n in [(0.2, 0.005, 3), (0.9, 0.1, 3), (0.1, 0.001, 20)]:
        found = dynsim.equilibria(flour_beetle(c_el=0, c_ea=0.01, mu_l=0.2, mu_a=mu_a, c_pa=c_pa, n=n))[-1]
        test = found.criterion
        rows.append((mu_a, c_pa, n, test.value, test.applies, abs(test.value) < 1, found.spectral_radius, found.stable))
    table("Flour beetle: η outside Theorem 3", ["mu_a", "c_pa", "n", "η", "applies", "abs η < 1", "ρ", "stable"], rows)

    model, rows = flour_beetle(mu_a=0.96), []

    def as_printed(x, p):
        return dynsim.models._flour_beetle.fertility(x[np.array([1, 0, 2])], p)

    printed = dynsim.Model(as_printed, dynsim.models._flour_beetle.transition, stages=model.stages, params=model.params)
    for name, each in (("pupae, as printed", printed), ("larvae", model)):
        rows.append((name, dynsim.attractor(each.with_params(c_pa=0.05), initial=model.initial)))
    table("Flour beetle: who eats the eggs, at mu_a = 0.96 and c_pa = 0.05", ["eaters", "attractor"], rows)


def juveniles() -> None:
    model = juvenile_competition()
    cycle = model.life_cycle()
    lifetime = np.linalg.solve(np.eye(3) - cycle.transition, cycle.fertility)
    misses = [np.abs(w @ lifetime - 4.55 * w).max() for w in (np.array([0, 0.5, 5]) * 0.9, np.array([0, 0.5, 5]))]
    rows = [("n = f1 φ(0) + f2 (1 − φ(0))", 4.55, dynsim.net_reproductive_value(model))]
    rows += [("residual of the left eigenvector, as printed and as (0, f1, f2)", *misses)]
    table("Juvenile competition", ["quantity", "paper", "ours"], rows)
    rows = []
    for w1, w2 in ((0.3, 0.5), (2, 3)):
        result = dynsim.continuation(juvenile_competition(w1=w1, w2=w2), "n", (0, 2), max_period=2)
        rows.append((w1, w2, [b.kind for b in result.bifurcations], *(b.stable[-1] for b in result.branches[1:])))
    table("At n = 1, and stability at n = 2", ["w1", "w2", "crossings", "equilibrium", "synchronous 2-cycle"], rows)


def host_alone() -> None:
    rows = []
    for density in ("oldest_larvae", "adults"):
        for n in (1.5, 3):
            (alone,) = [e for e in dynsim.equilibria(host_parasitoid(density=density, n=n)) if e.kind == "boundary"]
            hosts = float(np.abs(np.linalg.eigvals(alone.jacobian[:3, :3])).max())
            rows.append((density, n, abs(1 - np.log(n)) ** (1 / 3), hosts, alone.spectral_radius, alone.stable))
    table("The host alone", ["density on", "n", "claimed ρ", "ρ of the host", "ρ with the parasitoid", "stable"], rows)


if __name__ == "__main__":
    beetle_region()
    beetle_claims()
    juveniles()
    host_alone()
