"""Handing a command's result over: to the screen, as JSON, as a file and as a picture."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynsim._cli import terminal
from dynsim._core.errors import InputError
from dynsim._core.extras import require
from dynsim._core.progress import report
from dynsim._core.result import Columns
from dynsim._io import output as files


@dataclass(frozen=True)
class Delivery:
    """Made before the work starts, so that a bad file name is refused at once."""

    json: bool
    plot: Path | None
    output: Path | None
    inputs: tuple[str | None, ...] = ()  # files that are read, and so must not be written
    grid: bool = False  # whether the result can be saved as NetCDF

    def __post_init__(self) -> None:
        if self.output and self.output.resolve() in [Path(name).resolve() for name in self.inputs if name]:
            raise InputError(f"{str(self.output)!r} is an input, and would be overwritten; give -o another name.")
        if self.plot:
            files.check_destination(self.plot, (".png", ".pdf", ".svg"))
        if self.output:
            files.check_destination(self.output, (".csv", ".json", *[".nc"] * self.grid))
            if self.output.suffix.lower() == ".nc":
                require("xarray", "tables")

    def send(
        self, result: Any, table: Callable[[], Columns], show: Callable[[], None], draw: Callable[[Any], Any]
    ) -> None:
        """`draw` gets an empty figure. No file is replaced until all are complete."""
        with terminal.progress_bar(), ExitStack() as stack:
            if self.output:
                scratch = stack.enter_context(files.replacing(self.output))
                if self.output.suffix.lower() == ".json":
                    files.write_json(scratch, result)
                elif self.output.suffix.lower() == ".nc":
                    files.write_netcdf(scratch, result.to_xarray())
                else:
                    files.write_csv(scratch, table(), lambda done: report("Writing", done))
            if self.plot:
                from matplotlib.figure import Figure

                figure = Figure(figsize=(7.2, 4.5), dpi=150, layout="constrained")
                draw(figure)
                figure.savefig(stack.enter_context(files.replacing(self.plot)))
        if self.json:
            print(files.json_text(result))
        else:
            show()
        for path in filter(None, (self.output, self.plot)):
            terminal.note(f"Wrote {path}")
