"""Writing results to files: whole, or not at all."""

import csv
import json
import os
import secrets
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dynsim._core.errors import InputError
from dynsim._core.result import Columns, plain
from dynsim._core.types import Array

ROWS_AT_ONCE = 50_000


def check_destination(path: Path, endings: Collection[str]) -> None:
    """Refuse a file that could not be written, before the work that would fill it."""
    if path.suffix.lower() not in endings:
        raise InputError(f"Cannot tell a format from the name {str(path)!r}; end it with {', '.join(endings)}.")
    if os.path.lexists(path) and not os.path.isfile(path):
        raise InputError(f"{str(path)!r} exists and is not a file; choose another name.")
    if not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {str(path.parent)!r} does not exist or is read-only; choose another.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` only if the block succeeds."""
    target = path.resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"Could not write {str(path)!r}: {error.strerror}. Choose another place.") from error
    finally:
        scratch.unlink(missing_ok=True)


def json_text(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False)


def write_json(path: Path, value: Any) -> None:
    path.write_text(json_text(value) + "\n", encoding="utf-8")


def write_csv(path: Path, table: Columns, progress: Callable[[float], None] = lambda done: None) -> None:
    """Numbers keep all their digits."""
    rows = len(next(iter(table.values())))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, table))
        for first in range(0, rows, ROWS_AT_ONCE):
            writer.writerows(zip(*(_cells(column[first : first + ROWS_AT_ONCE]) for column in table.values())))
            progress(min(1.0, (first + ROWS_AT_ONCE) / rows))


def write_netcdf(path: Path, dataset: Any) -> None:
    """The classic format, which SciPy writes and every reader opens."""
    try:
        dataset.to_netcdf(path, engine="scipy")
    except ValueError as error:
        raise InputError(f"NetCDF cannot hold this result ({error}). Save it as .csv.") from error


def as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _cells(column: Array) -> list[Any]:
    cells = column.tolist()
    return cells if column.dtype.kind in "biuf" else [as_text(c) if isinstance(c, str) else c for c in cells]
