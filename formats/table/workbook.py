"""One sheet of an xlsx workbook as rows of text cells."""

import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import IncompleteFileError, InputError, quoted, suggestion

MAX_UNPACKED_BYTES = 1024**3
_MAX_SHARED_TEXT_BYTES = 128 * 1024**2  # held in memory, unlike the sheets


def workbook_rows(path: Path, sheet: str | None) -> Iterator[tuple[int, list[str]]]:
    """Rows that are not empty, with their numbers. Without a name, the first sheet that holds figures."""
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            _check_archive(path, zipfile.ZipFile(file))
            book = load_workbook(file, read_only=True, data_only=True)
            chosen = _choose(path, book.worksheets, sheet)
            chosen.reset_dimensions()  # some writers state a wrong size
            for number, row in enumerate(chosen.iter_rows(values_only=True), start=1):
                if any(cells := [_text(value) for value in row]):
                    yield number, cells
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise IncompleteFileError(path, f"the workbook is damaged or only partly copied ({error})") from None


def _check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    sizes = {item.filename: item.file_size for item in archive.infolist()}
    if not any(name.startswith("xl/") for name in sizes):
        raise InputError(
            path, "this is a zip archive, but not an xlsx workbook: unpack it, or save it as xlsx"
        )
    if (
        sum(sizes.values()) > MAX_UNPACKED_BYTES
        or sizes.get("xl/sharedStrings.xml", 0) > _MAX_SHARED_TEXT_BYTES
    ):
        raise InputError(path, "the workbook unpacks to more than 1 GB, or 128 MB of text: save it as CSV")


def _choose(path: Path, sheets: list[Any], name: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        for sheet in sheets:
            if sheet.title.casefold() == name.casefold():
                return sheet
        raise InputError(
            path, f"there is no sheet {quoted(name)}, only {', '.join(titles)}.{suggestion(name, titles)}"
        )

    def rows_of_figures(sheet: Any) -> int:
        rows = islice(sheet.iter_rows(values_only=True), 100)
        return min(10, sum(sum(_text(cell)[:1].isdigit() for cell in row) >= 2 for row in rows))

    return max(sheets, key=lambda sheet: (sheet.sheet_state == "visible", rows_of_figures(sheet)))


def _text(value: object) -> str:
    if isinstance(value, datetime):
        # A workbook holds times as fractions of a day, which are often a few milliseconds out.
        nearest = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return (nearest if abs(nearest - value) < timedelta(milliseconds=5) else value).isoformat(" ")
    if isinstance(value, float):
        return f"{value:.17e}" if repr(value)[-4:-3] == "." else repr(value)  # 1.234 is never a thousand here
    return "" if value is None else str(value).strip()
