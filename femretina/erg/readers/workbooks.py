"""Excel's xlsx and xls files, as sheets of text."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from femretina.base import limits
from femretina.base.errors import InputError
from femretina.erg.readers.sheets import Sheet

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

type _Rows = Iterable[Iterable[Any]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def sheets_of_workbook(data: bytes, path: Path) -> list[Sheet]:
    sheets, cells = [], 0
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, and they may quote a name
            for number, values in enumerate((_xlsx if data.startswith(_ZIP) else _xls)(data), 1):
                rows = []
                for row in values:
                    rows.append(["" if value is None else str(value).strip() for value in row])
                    limits.check(
                        cells := cells + 1 + len(rows[-1]), limits.RECORDING_CELLS, "cells"
                    )
                sheets.append(Sheet(path, rows, name=f"sheet {number}, "))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception:  # the libraries raise many kinds, whose messages may quote a cell
        raise InputError(
            f"{path}: not a workbook that can be opened. It may be cut off, have a password, or be "
            "another kind of archive"
        ) from None
    return sheets


def _xlsx(data: bytes) -> Iterator[_Rows]:
    import openpyxl  # with defusedxml installed, it expands no entities

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(each.file_size for each in archive.infolist())
    limits.check(size, limits.RECORDING_FILE_BYTES, "bytes once unpacked")
    for sheet in openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True
    ).worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        yield sheet.iter_rows(values_only=True)


def _xls(data: bytes) -> Iterator[_Rows]:
    import xlrd

    def value(cell: Any) -> Any:
        """xlrd gives errors, dates and truth values as numbers."""
        is_number = cell.ctype not in {xlrd.XL_CELL_ERROR, xlrd.XL_CELL_DATE, xlrd.XL_CELL_BOOLEAN}
        return cell.value if is_number else "?"

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    for sheet in book.sheets():
        yield (map(value, row) for row in sheet.get_rows())
