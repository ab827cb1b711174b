"""Text as people save it: any encoding, any line ending, any of the usual ways to write a table."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._errors import InputError
from .._threads import blocks
from .._types import Array

SAMPLE = 200  # rows that decide how a table is written
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_LE: "utf-16",
          codecs.BOM_UTF16_BE: "utf-16"}  # fmt: skip
_NUMERIC = re.compile(r"[-+]?((\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_GROUPED = r"[-+]?[1-9]\d{0,2}(%s\d{3})+"
_COMMENT = ("#", "//", "%")


def decoded(data: bytes) -> str:
    """With plain newlines, spaces and minus signs. Numbers are the same in every 8-bit code page."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:400].count(0) > len(data[:400]) // 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"is cut off, or not valid {encoding} text") from None
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise InputError("is not a text file")
    for odd, plain in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\xa0", " "), ("\u202f", " "), ("\u2212", "-")):
        text = text.replace(odd, plain) if odd in text else text
    return text


def lines_of(path: Path) -> list[str]:
    return decoded(path.read_bytes()).split("\n")


def write_rows(file: BinaryIO, columns: list[Array], template: str) -> None:
    """One line for each row of the columns; "%r" writes a number with the digits that read back the same."""
    for block in blocks(len(columns[0]), 50_000):
        file.write("".join(template % row for row in zip(*(column[block].tolist() for column in columns))).encode())


@dataclass(frozen=True)
class Table:
    names: list[str] | None  # the header's cells
    columns: list[Array]  # of float, or of str where a column is not numbers
    lines: list[int]  # the line number of each row


def _cells(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        line = line if separator else " ".join(line.split())
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)] if separator else line.split()


def _is_number(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def _separator(rows: list[str]) -> str | None:
    """The first that cuts most rows into two or more numbers. A comma comes late: it may be a decimal mark."""
    for separator in (";", "|", "\t", ",", None):
        good = 0
        for row in rows:
            numbers = [cell for cell in _cells(row, separator) if _is_number(cell)]
            spaced = separator in ("\t", ",") and '"' not in row and any(" " in cell for cell in numbers)
            good += len(numbers) >= 2 and not (
                spaced and not all(re.fullmatch(r"\S+( \d{3})*(\S*)", c) for c in numbers)
            )
            good -= separator == "," and spaced and "." not in row
        if good > len(rows) / 2:
            return separator
    raise InputError("holds no table of coordinates: most lines do not have two or more numbers")


def read_table(path: Path) -> Table:
    """Rows of equal width, after any titles, counts and header."""
    numbered = [(k, line) for k, line in enumerate(lines_of(path), 1) if line.strip(' \t,;|"')]
    rows = [(k, line) for k, line in numbered if not line.lstrip().startswith(_COMMENT)]
    if not rows:
        raise InputError("is empty: it has no points")
    sample = [line for _, line in rows[:: 1 + len(rows) // SAMPLE]]
    sample = [line for line in sample if len(re.findall(r"(?<![\w.])[-+.]?\d[\d.]*|nan", line)) > 1][-SAMPLE:] or sample
    separator = _separator(sample[len(sample) // 4 :])
    patterns = Counter(tuple(map(_is_number, _cells(line, separator))) for line in reversed(sample))
    pattern = next(found for found, _ in patterns.most_common() if sum(found) >= 2)

    def is_row(line: str) -> bool:
        """Data, even if damaged; not a title."""
        filled = [cell for cell in _cells(line, separator) if cell]
        numbers = sum(map(_is_number, filled))
        return (
            numbers >= 2
            and (numbers == len(filled) or len(filled) <= len(pattern))
            or (numbers > 0 and len(filled) == len(pattern) == 2)
        )

    start = next(k for k, (_, line) in enumerate(rows) if is_row(line))
    above = [line for k, line in numbered if k < rows[start][0]]
    counts = [int(text) for _, line in rows[:start] if (text := line.strip(' \t,;"')).isdecimal()][-1:]
    body = rows[start:]
    if counts:  # a PTS file may hold several scans, each under its own count
        counts += [int(line) for _, line in body if line.strip().isdecimal()]
        body = [row for row in body if not row[1].strip().isdecimal()]
        if sum(counts) != len(body):
            state = "is cut off" if sum(counts) > len(body) else "does not match its count"
            raise InputError(f"the file {state}: it declares {sum(counts):,} points and holds {len(body):,}")
    columns = _columns(body, separator, pattern)
    return Table(_header(above, separator, len(columns)), columns, [k for k, _ in body])


def _header(above: list[str], separator: str | None, width: int) -> list[str] | None:
    """Of the lines above the data that are as wide as it, the last that names x and y, or else the last."""
    found: list[tuple[bool, int, list[str]]] = []
    for line in above:
        line = re.sub(r"^\s*(#|//|%)+\s*((columns|fields)\s*[:=])?", "", line, flags=re.IGNORECASE)
        line = re.sub(r" *[(\[][^)\]]*[)\]]", "", line)  # units
        for mark in (separator, ",", ";", None):
            names = _cells(line, mark)
            while len(names) > width and not names[-1]:
                names.pop()
            has_axes = {"x", "y"} <= {name.lower() for name in names}
            if len(names) == width:
                found.append((has_axes, len(found), names))
                break
            if has_axes and all(len(name.split()) < 2 for name in names) and "x" in (n.lower() for n in names[:2]):
                raise InputError(
                    f"the header names {len(names)} columns, but the rows have {width}; "
                    + ("one is empty or missing" if len(names) > width else "decimal commas need semicolons or tabs")
                )
    return max(found)[2] if found else None


def _columns(body: list[tuple[int, str]], separator: str | None, pattern: tuple[bool, ...]) -> list[Array]:
    if all(pattern):
        try:
            return list(np.loadtxt([line for _, line in body], delimiter=separator, ndmin=2).T)
        except ValueError:
            pass  # not plain numbers: go cell by cell, which can also say where
    rows = [_cells(line.partition(" #")[0], separator) for _, line in body]
    width = len(pattern)
    while all(len(row) < width or not row[width - 1] for row in rows):  # a separator that ends every line
        width -= 1
    for (number, _), row in zip(body, rows):
        if len(row) < width or any(row[width:]):
            state = "the file is cut off: " if number == body[-1][0] and len(row) < width else ""
            raise InputError(f"{state}line {number} has {len(row)} values, and other lines have {width}")
    cells = [[row[k] for row in rows] for k in range(width)]
    mark = _decimal_mark([cell for k in range(width) if pattern[k] for cell in cells[k]], separator)
    return [_numbers(cells[k], mark, body) if pattern[k] else np.array(cells[k]) for k in range(width)]


def _decimal_mark(cells: list[str], separator: str | None) -> str:
    with_comma = [cell for cell in cells if "," in cell]
    if any(not re.fullmatch(_GROUPED % "," + r"(\.\d*)?", cell) for cell in with_comma):
        return ","
    if with_comma and not any("." in cell for cell in cells):
        if separator == ";":
            return ","
        raise InputError(f"{with_comma[0]!r} is ambiguous: a decimal comma, or thousands? Save it with decimal points")
    return "."


def _numbers(cells: list[str], mark: str, body: list[tuple[int, str]]) -> Array:
    """An empty cell is NaN. Thousands may be grouped by the other mark, a space or an apostrophe."""
    grouping = "[.' ]" if mark == "," else "[,' ]"
    grouped = re.compile(_GROUPED % grouping + rf"([{mark}]\d*)?")
    values = np.empty(len(cells))
    for k, cell in enumerate(cells):
        plain = re.sub(grouping, "", cell) if grouped.fullmatch(cell) else cell
        try:
            if "_" in plain or (mark == "," and "." in plain):
                raise ValueError
            values[k] = float(plain.replace(mark, ".") or "nan")
        except ValueError:
            raise InputError(f"line {body[k][0]}: {cell[:40]!r} is not a number like the others") from None
    return values


def as_text_cell(text: str) -> str:
    """A spreadsheet would run text that starts like a formula; a leading apostrophe keeps it text."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
