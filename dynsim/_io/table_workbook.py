"""The sheets of an .xlsx workbook, as rows of text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from dynsim._core import checks
from dynsim._core.errors import InputError
from dynsim._io.table_decoding import check_size
from dynsim._io.table_numbers import Formula, Stored
from dynsim._io.table_text import Row, is_comment, is_lone_comment

MOST_UNPACKED = 256 * 10**6
MOST_PACKING = 100  # real sheets shrink by 5 to 30 times
SMALL = 10**7


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


class Workbook:
    """An open workbook. `sheets` names its sheets, and `shown` those that are not hidden."""

    def __init__(self, name: str, content: bytes) -> None:
        self.name, self._content = name, content
        with self._reading():
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                self._check_unpacked_size(archive)
                settings = b"".join(archive.read(p) for p in archive.namelist() if p == "xl/workbook.xml")
            self._awaits_calculation = b'fullCalcOnLoad="1"' in settings
            self._formulas = self._load(values=False)
            self.sheets: list[str] = [sheet.title for sheet in self._formulas.worksheets]
            self.shown = [s.title for s in self._formulas.worksheets if s.sheet_state == "visible"] or self.sheets

    def find(self, sheet: Any) -> str:
        """The sheet of that name, in any case."""
        alike = [title for title in self.sheets if title.strip().lower() == str(sheet).strip().lower()]
        if not alike:
            raise checks.unknown(f"sheet of {self.name}:", sheet, self.sheets)
        return sheet if sheet in alike else alike[0]

    def rows(self, sheet: str) -> list[Row]:
        """The rows that are not comments. A formula gives the value that was saved with it."""
        with self._reading():
            rows, formulas = {}, dict[int, list[int]]()
            for number, cells in self._cells(self._formulas, sheet):
                rows[number] = [_text(cell.value) for cell in cells]
                if columns := [j for j, cell in enumerate(cells) if cell.data_type == "f"]:
                    formulas[number] = columns
            if formulas:
                self._fill_in_values(sheet, rows, formulas)
        labels = {cell for row in rows.values() for cell in row[1:] if cell.startswith("#")} | {"#"}
        return [
            (number, row)
            for number, row in rows.items()
            if not is_lone_comment(row) and (row[0] in labels or not is_comment(row[0]))
        ]

    def _fill_in_values(self, sheet: str, rows: dict[int, list[str]], formulas: dict[int, list[int]]) -> None:
        saved = {(i, j): cells[j] for i, cells in self._cells(self._values, sheet) for j in formulas.get(i, ())}
        # Programs that write formulas without working them out save a 0 for each.
        placeholders = self._awaits_calculation and not any(cell.value for cell in saved.values())
        for (i, j), cell in saved.items():
            unsaved = placeholders or (cell.value is None and cell.data_type != "str")
            rows[i][j] = Formula(rows[i][j]) if unsaved else _text(cell.value)

    def _cells(self, book: Any, title: str) -> Iterator[tuple[int, Any]]:
        sheet, total = book[title], 0
        sheet.reset_dimensions()  # the size that a sheet declares is often wrong
        for number, cells in enumerate(sheet.iter_rows(), 1):
            total += len(cells)
            check_size(self.name, number, total)
            if cells:
                yield number, cells

    @cached_property
    def _values(self) -> Any:
        return self._load(values=True)

    def _load(self, values: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._content), read_only=True, data_only=values, keep_links=False)

    def _check_unpacked_size(self, archive: zipfile.ZipFile) -> None:
        # zipfile reads no further than the size that a part declares, so a false one gains nothing.
        size = sum(part.file_size for part in archive.infolist())
        if size > min(MOST_UNPACKED, max(SMALL, MOST_PACKING * len(self._content))):
            raise InputError(
                f"{self.name} unpacks to {size / 1e6:,.0f} MB, and the limit is {MOST_UNPACKED // 10**6} MB or "
                f"{MOST_PACKING} times the file's size. Save only the table that you need, as .csv."
            )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts
                yield
        except InputError:
            raise
        except Exception as error:  # a damaged file fails in the zip, the XML or openpyxl, each in many ways
            raise InputError(
                f"{self.name} is damaged, or is not an .xlsx workbook ({checks.brief(error)}). "
                "Save the table as .csv or .xlsx."
            ) from error


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value.replace("_x000D_", "").strip()
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value) if isinstance(value, datetime.timedelta) else str(getattr(value, "text", "="))
