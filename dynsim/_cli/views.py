"""Results as tables for the screen."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim._bifurcation.results import STOPS, orbit_name, title
from dynsim._cli.terminal import say, table
from dynsim._core.checks import listing
from dynsim._core.result import Columns, by_stage, columns, figure, figures
from dynsim._orbits.ensemble import quantiles_of
from dynsim._steady.stability import verdict

if TYPE_CHECKING:
    from dynsim import Chart, Continuation, Ensemble, Equilibrium, Fit, Model, Simulation


def model(model: "Model", name: str | None = None) -> None:
    say(name or model.name, "bold")
    say("  stages: " + ", ".join(model.stages))
    say("  " + ", ".join(f"{name}={figure(value)}" for name, value in model.params.items()))


def analysis(of: "Model", found: Sequence["Equilibrium"], n: float | None) -> None:
    model(of)
    if n is not None:
        outlook = "is on the edge" if abs(n - 1) < 1e-12 else "grows" if n > 1 else "dies out"
        say(f"\nNet reproductive value n = {figure(n, 10)}: a small population {outlook}.")
    if not found:
        say("\nNo equilibrium was found.")
        return
    rows = [
        ["verdict", *(verdict(e.stable, e.spectral_radius) for e in found)],
        ["spectral radius", *(figure(e.spectral_radius) for e in found)],
        *([stage, *(figure(e.state[i], 8) for e in found)] for i, stage in enumerate(found[0].model.stages)),
    ]
    table(["equilibrium", *(f"{i}: {e.kind.replace('_', ' ')}" for i, e in enumerate(found, 1))], rows)
    if n is not None:
        say("\nThe F̂ + T̂ test of Cushing and Zhou (the verdicts above come from the multipliers):")
        for i, equilibrium in enumerate(found, 1):
            say(f"  {i}: {equilibrium.criterion}")


def equilibrium_columns(found: Sequence["Equilibrium"], stages: Sequence[str]) -> Columns:
    return columns(
        *((name, [getattr(e, name) for e in found]) for name in ("kind", "stable", "hyperbolic", "spectral_radius")),
        ("eta", [e.criterion and e.criterion.value.real for e in found]),
        ("eta_imaginary", [e.criterion and e.criterion.value.imag for e in found]),
        ("test_applies", [e.criterion and e.criterion.applies for e in found]),
        *by_stage(stages, [e.state for e in found]),
    )


def simulation(result: "Simulation") -> None:
    model(result.model)
    steps = len(result.states)
    times = range(steps) if steps <= 25 else [*range(10), None, *range(steps - 10, steps)]
    table(["time", *result.model.stages], (["…"] if t is None else [t, *map(figure, result.states[t])] for t in times))


def diagram(result: "Continuation") -> None:
    model(result.model)
    name = result.parameter
    table(
        ["branch", name, f"stable for {name}", "end"],
        (
            [
                b._name(),
                f"{figure(np.min(b.values))} to {figure(np.max(b.values))}",
                b._stable_ranges(),
                STOPS[b.stop_reason],
            ]
            for b in result.branches
        ),
    )
    if not result.bifurcations:
        say(f"\nNo bifurcation for {name} from {figure(result.span[0])} to {figure(result.span[1])}.")
        return
    table(
        ["bifurcation", name, "of the", "at", "direction"],
        (
            [
                f"{i}: {title(b.kind)}",
                figure(b.value, 10),
                orbit_name(b.period),
                figures(b.state, 5, 4),
                ", ".join(filter(None, [b.direction, "degenerate" * b.degenerate])) or "-",
            ]
            for i, b in enumerate(result.bifurcations, 1)
        ),
    )
    say()
    for i, bifurcation in enumerate(result.bifurcations, 1):
        say(f"{i}: {bifurcation._meaning()}")


def chart(result: "Chart") -> None:
    model(result.model)
    say(f"\n{result._extent()}")
    counts = np.bincount(result.period.ravel())
    common = [str(period) for period in np.argsort(-counts, kind="stable").tolist() if period > 1 and counts[period]]
    notes = {"cycle": f"periods, commonest first: {listing(common, 8)}", "undecided": "raise --transient or --steps"}
    table(
        ["attractor", "cells", "share", ""],
        ([kind, f"{n:,}", f"{n / result.kind.size:.1%}", notes.get(kind, "")] for kind, n in result._counts().items()),
    )


def ensemble(result: "Ensemble") -> None:
    model(result.model)
    times, extinct = (
        np.unique(np.linspace(0, result.states.shape[1] - 1, 11).astype(int)),
        result.extinction_probability(),
    )
    levels = quantiles_of(result.states[:, times], (0.5, 0.025, 0.975)).transpose(1, 2, 0)
    say(f"\nThe median of {len(result.states):,} replicates, and the range that holds 95% of them:")
    table(
        ["time", *result.model.stages, "died out"],
        (
            [t, *("{:.4g} ({:.4g} to {:.4g})".format(*cell) for cell in row), f"{extinct[t]:.1%}"]
            for t, row in zip(times, levels)
        ),
    )


def fit(result: "Fit", extras: dict[str, Any]) -> None:
    say(result._heading(), "bold")
    table(
        ["parameter", "estimate", "95% interval"],
        ([name, figure(v), result._range(name)] for name, v in result.params.items()),
    )
    say(f"\n{result.noise}")
    if "net_reproductive_value" in extras:
        low, high = extras["net_reproductive_value_interval"]
        say(f"n = {figure(extras['net_reproductive_value'])} ({figure(low, 4)} to {figure(high, 4)})")
    say(f"Attractor, with the model's own values of the rest: {extras['attractor']}")
    if "bootstrap" in extras:
        say(extras["bootstrap"])
