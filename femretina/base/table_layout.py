"""The layout of tables as people's spreadsheets and instruments save them."""

import csv
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple, Self

from femretina.base.errors import InputError
from femretina.base.numerals import is_missing, proven_marks, read_numeral
from femretina.base.text import read_text
from femretina.base.units import MM, read_label


def vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


AVERAGES = vocabulary("mean avg average ave value values")
STATISTICS = vocabulary(
    """sd sds se sem std stdev stddev stderr dev deviation err error errors sigma var variance cv
    cov ci conf confidence interval iqr q quartile percentile pct uncertainty spread range min
    minimum max maximum lo hi low high lcl ucl bound limit n num number count counts counted
    samples ratio fraction change diff difference delta z zscore score pvalue residual weight"""
)
SUBJECTS = vocabulary(
    """id pid patient patientid patid subject subj participant donor animal mouse specimen name
    surname mrn dob eye laterality side visit session date examdate timepoint"""
)
_UNIT_ROW_WORDS = vocabulary("unit units cells in per")


class Cell(NamedTuple):
    line: int
    column: int  # from 1
    text: str


@dataclass(frozen=True)
class Column:
    number: int  # from 1
    heading: str  # with the text of any row of units or subheadings
    cells: list[Cell]

    @property
    def words(self) -> frozenset[str]:
        return frozenset(read_label(self.heading, MM).words)

    @property
    def has_numbers(self) -> bool:
        numerals = (read_numeral(cell.text) for cell in self.cells)
        return any(each and not _names_more(each.suffix) for each in numerals)

    @property
    def has_decimals(self) -> bool:
        numerals = (read_numeral(cell.text) for cell in self.cells)
        return any(each and not each.suffix and not each.digits.isdecimal() for each in numerals)

    @property
    def counts_rows(self) -> bool:
        texts = [cell.text for cell in self.cells if cell.text]
        return len(texts) > 2 and any(
            texts == [str(first + k) for k in range(len(texts))] for first in (0, 1)
        )


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    rows: list[tuple[int, list[str]]]  # with their line numbers
    comments: list[tuple[int, list[str]]]

    @classmethod
    def read(cls, path: Path) -> Self:
        lines = read_text(path).split("\n")
        delimiter = delimiter_of([line for line in lines if line.strip()])
        try:
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}: {error}") from None
        rows = [row for row in rows if any(row[1])]
        if delimiter == " ":
            rows = [(n, [" ".join(c[:2]), *c[2:]] if c[0] == "#" else c) for n, c in rows]
        comments = [row for row in rows if row[1][0].startswith("# ")]
        rows = [row for row in rows if not row[1][0].startswith("# ")]
        above = [row for row in comments if rows and row[0] < rows[0][0]]
        if above and all(map(read_numeral, rows[0][1])):  # NumPy writes headings as a comment
            rows.insert(0, above[-1])
            comments.remove(above[-1])
        return cls(path, delimiter, rows, comments)

    def fault(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    @cached_property
    def decimal_marks(self) -> set[str]:
        numerals = (read_numeral(cell) for _, cells in self.rows for cell in cells)
        return proven_marks(each for each in numerals if each and not _names_more(each.suffix))

    def titles(self, heading_row: int) -> list[tuple[int, str]]:
        """The text above a heading, and in comments."""
        rows = self.rows[: max(heading_row, 0)] + self.comments
        return [(line, " ".join(cells)) for line, cells in rows]

    def headings(self, row: int, subheadings: Collection[str] = ()) -> tuple[list[str], int]:
        """A row's headings joined to their groups above and units below, and the next row."""
        names, end = self.rows[row][1], row + 1
        filled = [name for name in names if name]
        above = self.rows[row - 1][1] if row else []
        if len(set(filled)) < len(filled) and any(above[2:]) and not has_bare_number(above):
            names = _joined(names, unmerged(above, len(names)))
        while end < len(self.rows) and is_subheading(self.rows[end][1], subheadings):
            below = ["" if is_missing(cell) else cell for cell in self.rows[end][1]]
            spread = unmerged(names, len(below))
            names = _joined(
                [s if b else n for n, s, b in zip_longest(names, spread, below, fillvalue="")],
                below,
            )
            end += 1
        return names, end

    def columns(self, heading_row: int, subheadings: Collection[str] = ()) -> list[Column]:
        """The columns under a row. Those of a table with no headings are under row -1."""
        if heading_row < 0:
            names, body = [""] * max(len(cells) for _, cells in self.rows), self.rows
        else:
            names, end = self.headings(heading_row, subheadings)
            repeats = [cells for _, cells in self.rows[heading_row:end]]
            body = [row for row in self.rows[end:] if row[1] not in repeats]
        for line, cells in body:
            if any(cells[len(names) :]):
                fix = "; quote numbers that hold a comma" if self.delimiter == "," else ""
                raise self.fault(line, f"there are more values than headings{fix}")
        return [
            Column(k + 1, name, [Cell(line, k + 1, "".join(c[k : k + 1])) for line, c in body])
            for k, name in enumerate(names)
        ]

    def check_one_subject(
        self, columns: Iterable[Column], lines: Collection[int], words: frozenset[str] = SUBJECTS
    ) -> None:
        """Refuse lines that belong to different patients, eyes or visits, and quote none."""
        for column in columns:
            kinds = sorted(column.words & words) or ["eye"] * names_eyes(column)
            if not kinds or (kinds == ["id"] and column.counts_rows):
                continue
            cells = [c for c in column.cells if c.line in lines and not is_missing(c.text)]
            if other := next((c for c in cells if c.text.lower() != cells[0].text.lower()), None):
                raise self.fault(
                    other.line,
                    f"column {column.number} ({' '.join(kinds)}) differs from line "
                    f"{cells[0].line}; keep only the rows of one eye at one visit",
                )


def names_eyes(column: Column) -> bool:
    texts = {cell.text.lower().removesuffix(" eye") for cell in column.cells} - {""}
    return bool(texts) and texts <= {"od", "os", "r", "l", "re", "le", "right", "left"}


def has_bare_number(cells: list[str]) -> bool:
    return any(numeral and not numeral.suffix for numeral in map(read_numeral, cells))


def is_subheading(cells: list[str], words: Collection[str] = ()) -> bool:
    """Whether a row holds units, or words such as mean and SD, where numbers would be."""
    if has_bare_number(cells):
        return False
    known = _UNIT_ROW_WORDS | AVERAGES | STATISTICS | set(words)
    texts = [cell for cell in cells if not is_missing(cell)]
    if texts and all(map(read_numeral, texts)):  # data with units, unless like 1000/mm²
        return all(re.match(r"10*(\^\d)? ?/", text) for text in texts)
    if any(re.match(r"(?!10*(\^\d)? ?/|1000)[-\d]", text) for text in texts[1:]):
        return False
    labels = [read_label(text, MM) for text in texts if not read_numeral(text)]
    return any(set(each.words) <= known or (each.words in (("s",), ("v",))) for each in labels)


def masked(text: str, known: Collection[str]) -> str:
    """Text to quote in a message, less any word that might be a patient's name, ID or date."""

    def keep(word: re.Match[str]) -> str:
        words = read_label(word[0], MM).words
        return word[0] if all(each in known for each in words) else "…"

    return repr(re.sub(r"…(\W*…)+", "…", re.sub(r"[^\W_]+", keep, text))[:80])


def plain_word(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower().replace("²", "2")).strip("_")


def _names_more(suffix: str) -> bool:
    return bool(suffix and set(read_label(suffix, MM).words) - {"cells"})


def delimiter_of(lines: list[str]) -> str:
    """A comma may be a decimal mark, so it separates only where nothing else does."""
    if lines and (declared := re.fullmatch(r'"?sep=([\t;|,])"?\W*', lines[0], re.IGNORECASE)):
        return declared[1]
    lines_with = {each: sum(each in line for line in lines) for each in "\t;|,"}
    enough = min(len(lines) // 2 + 1, max(lines_with[","], 2))
    fallback = "," if lines_with[","] else " "
    return next((each for each in "\t;|" if lines_with[each] >= enough), fallback)


def unmerged(cells: list[str], width: int = 0) -> list[str]:
    """A merged cell is saved in its first place only."""
    filled: list[str] = []
    for cell in cells + [""] * (width - len(cells)):
        filled.append(cell or "".join(filled[-1:]))
    return filled


def _joined(names: list[str], more: list[str]) -> list[str]:
    pairs = zip_longest(names, more, fillvalue="")
    return [f"{name} ({extra})" if name and extra else name or extra for name, extra in pairs]
