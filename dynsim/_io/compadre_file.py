"""The contents of a COMPADRE file, from R's format or from the cache."""

import hashlib
import json
import math
import os
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dynsim._core import progress
from dynsim._core.cache import cache_folder
from dynsim._core.errors import InputError
from dynsim._core.extras import require
from dynsim._core.types import Array

FORMAT = 1  # raise it whenever `Database`, or the way that it is filled, changes
MOST_BYTES = 100_000_000
TASK = "Reading COMPADRE"
PARSED = 0.9  # the share of the work that is rdata's
BYTES_PER_SECOND = 100_000


class Database(NamedTuple):
    """What the file says, with no judgement of it."""

    metadata: dict[str, list[Any]]
    stages: list[list[Any]]
    sizes: Array  # 0 where a record's matrices are not square and of one size
    rates: Array  # A, U, F and C of each record in turn, flat


def load(path: Path) -> Database:
    """The database in a file, from the cache if the same content was read before."""
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if len(content) > MOST_BYTES:
        raise _not_compadre(path, f"it is over the limit of {MOST_BYTES // 10**6} MB")
    folder = cache_folder()
    kept = folder / f"compadre-{FORMAT}-{hashlib.sha256(content).hexdigest()}.npz" if folder else None
    if kept and (database := _recall(kept)):
        progress.report(TASK, 1.0)
        return database
    with _shown():
        database = _extract(_parse(content, path), path)
        if kept:
            _keep(database, kept)
        progress.report(TASK, 1.0)
    return database


def _not_compadre(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is not a COMPADRE database: {cause}. Give the .RData file from compadre-db.org.")


def _recall(kept: Path) -> Database | None:
    try:
        with kept.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            text = json.loads(saved["text"].tobytes())
            database = Database(text["metadata"], text["stages"], saved["sizes"], saved["rates"])
        return database if 4 * (database.sizes**2).sum() == len(database.rates) else None
    except Exception:  # the archive's checksums catch damage, but zipfile and NumPy report it in many ways
        return None


def _keep(database: Database, kept: Path) -> None:
    text = json.dumps({"metadata": database.metadata, "stages": database.stages}).encode()
    # A full disk costs only time. The rename lets no other process see half a file.
    with suppress(OSError), tempfile.TemporaryDirectory(dir=kept.parent) as scratch:
        draft = Path(scratch, kept.name)
        np.savez_compressed(draft, text=np.frombuffer(text, np.uint8), sizes=database.sizes, rates=database.rates)
        os.replace(draft, kept)


@contextmanager
def _shown() -> Iterator[None]:
    """Draw a bar, where a person waits and no caller draws one."""
    if progress.is_heard() or not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        bar = display.add_task(TASK, total=1)
        with progress.listening(lambda _, fraction: display.update(bar, completed=fraction)):
            yield


def _parse(content: bytes, path: Path) -> Any:
    """R's tree of objects. rdata says nothing until it is done, so progress is estimated from the time."""
    rdata = require("rdata", "compadre")
    parsed: Future[Any] = Future()

    def work() -> None:
        try:
            parsed.set_result(rdata.parser.parse_data(content).object)
        except Exception as error:
            parsed.set_exception(error)

    progress.report(TASK, 0.0)
    start = time.monotonic()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")
        threading.Thread(target=work, daemon=True).start()  # a daemon, so that Ctrl-C ends the program at once
        while wait([parsed], timeout=0.25).not_done:
            progress.report(
                TASK, -PARSED * math.expm1((start - time.monotonic()) * BYTES_PER_SECOND / (len(content) + 1))
            )
    if parsed.exception():
        raise _not_compadre(path, "it is not an R data file, or it is damaged") from parsed.exception()
    return parsed.result()


def _extract(root: Any, path: Path) -> Database:
    """rdata's own conversion would make a DataFrame or DataArray of every matrix, and double the wait."""
    try:
        candidates = [_named(candidate) for candidate in (root, *_named(root).values())]
        found = [parts for parts in candidates if {"metadata", "mat"} <= parts.keys()]
        if len(found) != 1:
            raise _not_compadre(path, f"it should hold one list with 'metadata' and 'mat', and holds {len(found)}")
        return _database(found[0], path)
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise _not_compadre(path, "its 'metadata', 'matrixClass' or 'mat' has another layout") from error


def _database(parts: dict[str, Any], path: Path) -> Database:
    metadata = {name: _column(column) for name, column in _named(parts["metadata"]).items()}
    records = parts["mat"].value
    classes = parts["matrixClass"].value if "matrixClass" in parts else [None] * len(records)
    if any(len(column) != len(records) for column in (classes, *metadata.values())):
        raise _not_compadre(path, "its 'metadata', 'matrixClass' and 'mat' differ in length")
    stages, rates = [], []
    for done, (record, table) in enumerate(zip(records, classes)):
        names = _named(table).get("MatrixClassAuthor")
        stages.append(_column(names) if names else [])
        rates.append(_matrices(_named(record)))
        if not done % 200:
            progress.report(TASK, PARSED + (1 - PARSED) * done / len(records))
    sizes = np.array([stack.shape[1] for stack in rates], int)
    if not sizes.any():
        raise _not_compadre(path, "no record has a square 'matA'")
    return Database(metadata, stages, sizes, np.concatenate([stack.ravel() for stack in rates]))


def _matrices(record: dict[str, Any]) -> Array:
    """A, U, F and C in a stack. A part that is absent, or a lone NA, is missing throughout."""
    whole = _matrix(record.get("matA"))
    if whole is None or whole.shape[0] != whole.shape[1]:
        return np.zeros((4, 0, 0))
    parts = [_matrix(record.get(name)) for name in ("matU", "matF", "matC")]
    stack = [np.full_like(whole, np.nan) if part is None or np.isnan(part).all() else part for part in parts]
    return np.array([whole, *stack]) if all(part.shape == whole.shape for part in stack) else np.zeros((4, 0, 0))


def _matrix(item: Any) -> Array | None:
    if item is None or item.info.type.name not in ("REAL", "INT", "LGL"):
        return None
    values = np.ma.filled(item.value.astype(float), np.nan)
    shape = _pairs(item.attributes).get("dim")
    return values.reshape(shape.value if shape and len(shape.value) == 2 else (-1, 1), order="F")


def _named(item: Any) -> dict[str, Any]:
    """The members of a named list, or none."""
    if item is None or item.info.type.name != "VEC":
        return _pairs(item)
    names = _pairs(item.attributes).get("names")
    return dict(zip(_column(names), item.value)) if names else {}


def _pairs(item: Any) -> dict[str, Any]:
    pairs = {}
    while item is not None and item.info.type.name == "LIST":
        if item.tag:
            pairs[_text((item.tag.referenced_object or item.tag).value) or ""] = item.value[0]
        item = item.value[1]
    return pairs


def _column(item: Any) -> list[Any]:
    """A vector or factor as plain values, with None for NA."""
    if item.info.type.name == "STR":
        return [_text(entry) for entry in item.value]
    if item.info.type.name not in ("REAL", "INT", "LGL"):
        return [None] * len(item.value)
    values = [None if value != value else value for value in item.value.tolist()]
    if levels := _pairs(item.attributes).get("levels"):
        names = _column(levels)
        return [None if code is None else names[code - 1] for code in values]
    return values


def _text(item: Any) -> str | None:
    if item.value is None:
        return None
    try:
        return str(item.value.decode())
    except UnicodeDecodeError:  # older releases were saved on Windows
        return str(item.value.decode("cp1252", "replace"))
