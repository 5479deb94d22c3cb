"""The commands that take a model."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import dynsim
from dynsim._cli import options, terminal
from dynsim._cli.delivery import Delivery
from dynsim._cli.options import Initial, Json, ModelSource, Output, Plot, Settings

if TYPE_CHECKING:
    from dynsim import Model


def load(source: str, settings: list[str] | None) -> "Model":
    values = options.assignments(settings)
    from dynsim._io.model_file import load_model

    return load_model(source, values)


@terminal.reporting()
def models(json: Json = False) -> None:
    """List the built-in models."""
    from dynsim._cli import views
    from dynsim._io.model_file import built_in
    from dynsim._io.output import json_text

    made = {name: make() for name, make in built_in().items()}
    if json:
        print(json_text({"models": [model.to_dict() | {"name": name} for name, model in made.items()]}))
        return
    for name, model in made.items():
        views.model(model, name)


@terminal.reporting()
def analyze(
    source: ModelSource, settings: Settings = None, json: Json = False, plot: Plot = None, output: Output = None
) -> None:
    """n, every equilibrium, and its stability."""
    delivery, model = Delivery(json, plot, output), load(source, settings)
    from dynsim._cli import views

    n = dynsim.net_reproductive_value(model) if model._lever else None
    found = dynsim.equilibria(model)
    delivery.send(
        {"model": model, "net_reproductive_value": n, "equilibria": found},
        lambda: views.equilibrium_columns(found, model.stages),
        lambda: views.analysis(model, found, n),
        lambda figure: dynsim.plot.multipliers(found, figure.subplots()),
    )


@terminal.reporting()
def simulate(
    source: ModelSource,
    steps: Annotated[int, typer.Option(help="The number of time steps.")] = 200,
    initial: Initial = None,
    settings: Settings = None,
    json: Json = False,
    plot: Plot = None,
    output: Output = None,
) -> None:
    """The numbers in each stage over time."""
    delivery, start, model = Delivery(json, plot, output), options.state(initial), load(source, settings)
    from dynsim._cli import views

    with terminal.progress_bar():
        result = dynsim.simulate(model, steps, start)
    delivery.send(
        result,
        result._columns,
        lambda: views.simulation(result),
        lambda figure: dynsim.plot.time_series(result, figure.subplots()),
    )


@terminal.reporting()
def diagram(
    source: ModelSource,
    vary: Annotated[
        str, typer.Option(metavar="NAME=LOW:HIGH[:COUNT]", help="The parameter, its span, and how many orbits to draw.")
    ] = "n=0:20",
    max_period: Annotated[int, typer.Option(help="Follow cycles up to this period.")] = 1,
    stage: Annotated[str | None, typer.Option(help="The stage to draw, in place of the total.")] = None,
    initial: Initial = None,
    settings: Settings = None,
    json: Json = False,
    plot: Plot = None,
    output: Output = None,
) -> None:
    """Branches and bifurcations along a parameter, over the orbit diagram."""
    delivery, start, varied = Delivery(json, plot, output), options.state(initial), options.varied(vary, 1024)
    model = load(source, settings)
    import numpy as np

    from dynsim._cli import views
    from dynsim._core.checks import choice

    if stage is not None:
        choice(stage, "stage", model.stages)
    begin = model._start(start)
    with terminal.progress_bar():
        result = dynsim.continuation(model, varied.name, (varied.low, varied.high), max_period=max_period)

    def draw(figure: Any) -> None:
        # Midpoints, since a model is often undefined at the very end of a span, as at a mortality of 0.
        values = np.linspace(*result.span, 2 * varied.size + 1)[1::2]
        try:
            orbits = dynsim.orbit_diagram(model, varied.name, values, initial=begin, transient=2000)
        except dynsim.InputError as error:
            terminal.note(f"Warning: the picture has no orbits. {error}", "yellow")
            orbits = None
        dynsim.plot.diagram(result, figure.subplots(), orbits=orbits, stage=stage)

    delivery.send(result, result._columns, lambda: views.diagram(result), draw)
