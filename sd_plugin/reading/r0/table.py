"""The cells of an r0 log: which line is the header, what parts the columns, and what each column holds."""

import csv
import re
import statistics
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from sd_plugin.reading.r0.samples import cell_number
from sd_plugin.support.errors import InputError

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN = 200  # lines
_R0 = re.compile(r"(?<![a-z])(r[_ ]?[0₀]|rzero|r[_ ]?naught|(vbi)?fried)(?![0-9])")
_NOT_R0 = re.compile(r"err|std|sigma|unc|rms|flag|valid|lock|\bmin|\bmax|qual")
_TIME = re.compile(r"(?<![a-z])(date|time|utc?\b|unix|epoch|mjd|jd\b|datum|zeit)")
_NOT_TIME = re.compile(r"exp|lock|loop|zone|integr")
_GOOD = re.compile(r"lock|loop|valid|good|\bok\b|status|state|^ao$")
# A bare flag marks a fault, but a "lock flag" marks the lock.
_BAD = re.compile(r"unlock|invalid|void|bad|open|lost|\bnot? (lock|valid)|^(?!.*(lock|loop|valid|good|\bok\b)).*flag")
# A title with any other word, such as "loop gain" or "lc state", is of something else.
_ONLY_OF_LOCK = re.compile(
    r"(?:\[.*\]|\(.*\)|[^a-z\[(]|adaptive|optics|wfs|hoao|ao|is|in|of|on|not?|un|locked|lock|closed|open|loop|invalid|valid"
    r"|good|ok|void|bad|lost|status|state|flagged|flag|quality|fraction|frac|data|row|time|r(?=0))*+"
)
_UNIT_REMARK = re.compile(r"(?:(?:r0|fried parameter)(?: is| values)? *(?:in |[\[(])|\bunits? *[:=] *)(mm|cm|m)\b")
_DATE_THEN_CLOCK = re.compile(r"(?<=\d) (?=\d\d?:\d\d)|(?<=\d) (?=[AP]M\b|UTC\b|Z\b)")


@dataclass
class Table:
    """An r0 log's rows, and the places of the columns that matter.

    Attributes
    ----------
    titles : list of str
        Each column's title in lower case, with its unit.
    time : list of int
        One column, or the date's and the clock's.
    r0 : int
        The column of r0.
    good, bad : list of int
        Columns that must be true, and columns that must be false, for a row to count.
    rows : list
        Each row's line number and cells.
    """

    titles: list[str]
    time: list[int]
    r0: int
    good: list[int]
    bad: list[int]
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read_table(path: Path, text: str) -> Table:
    """A table with a header, or the SST's log, which has none. `path` is for messages."""
    text = text.replace("\xa0", " ").replace("\u202f", " ").replace("\u2212", "-")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;|"')]
    for place, (_, line) in enumerate(islice(lines, _HEADER_WITHIN)):
        body = (item for item in lines[place + 1 :] if not _is_comment(item[1]))
        following = list(islice(body, 4))
        for separator in (mark for mark in _SEPARATORS if mark in line):
            table = _columns(path, _titles(line, separator))
            # A title such as "r0 log, by time" is not followed by a number in the place of its r0.
            if table and _heads(table, [_cells(row, separator) for _, row in following]):
                table.rows = [(number, _cells(row, separator)) for number, row in (*following, *body)]
                return _with_units(path, table, "\n".join(line.lower() for _, line in lines[:place]), separator)
    data = [(number, line.split()) for number, line in lines if not _is_comment(line)]
    if data and len(data[0][1]) >= 2 and re.fullmatch(r"(0|\d{9,10})(\.\d*)?", data[0][1][0]):
        data = [(number, _whole_atmosphere(cells)) for number, cells in data]
        lock = [2] if len(data[0][1]) > 2 else []
        return Table(["unix time", "r0 [m]", "closed loop"], time=[0], r0=1, good=lock, bad=[], rows=data)
    raise InputError(f"{path}: found no columns of time and r0 with rows below; begin with a line like 'time,r0 [m]'")


def _whole_atmosphere(cells: list[str]) -> list[str]:
    """An SST row with the median of its nine small sensor fields as r0. The one wide field misses the high layers."""
    small = [value for cell in cells[4:13] if (value := cell_number(cell)) and value > 0]
    return cells if len(cells) < 13 else [cells[0], f"{statistics.median(small) if small else 0:f}", *cells[2:]]


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(("#", "%", "//")) or not re.search(r"\w", line)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = _DATE_THEN_CLOCK.sub("\xa0", line.strip().replace("\t", " "))
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.replace("\xa0", " ").strip().removeprefix("=").strip("'\"").strip() for cell in cells]


def _titles(line: str, separator: str) -> list[str]:
    line = line.lstrip("#% ").lower()
    return _cells(re.sub(r" +(?=[\[(])", "", line) if separator == " " else line, separator)


def _columns(path: Path, titles: list[str]) -> Table | None:
    words = [title.replace("_", " ") for title in titles]
    r0 = [i for i, title in enumerate(words) if _R0.search(title) and not _NOT_R0.search(title)]
    times = [i for i, title in enumerate(words) if _TIME.search(title) and not _NOT_TIME.search(title) and i not in r0]
    times = times or [i for i, title in enumerate(words) if re.match(r"t\b", title)]
    if not r0 or not times:
        return None
    if len(r0) > 1 and {titles[i] for i in r0} != {"atmos_r0", "vbifried"}:
        raise InputError(f"{path}: several columns could be r0 ({', '.join(titles[i] for i in r0)}); keep one")
    others = [i for i in range(len(words)) if i not in (*r0, *times) and _ONLY_OF_LOCK.fullmatch(words[i])]
    bad = [i for i in others if _BAD.search(words[i])]
    good = [i for i in others if _GOOD.search(words[i]) and i not in bad]
    return Table(titles, time=times, r0=min(r0, key=lambda i: titles[i]), good=good, bad=bad)


def _heads(table: Table, rows: list[list[str]]) -> bool:
    """Whether data follow a header: at once, or after a row of units."""
    wide = [row for row in rows if len(row) > max(table.r0, *table.time)]
    later_header = any(_R0.search(cell.lower()) for row in rows[:1] for cell in row)
    return not later_header and any(re.search(r"\d", row[table.time[0]]) for row in wide)


def _with_units(path: Path, table: Table, remarks: str, separator: str) -> Table:
    """Add the units that stand elsewhere than in the title, and settle the time's columns."""
    first = table.rows[0][1]
    if not any(re.search(r"\d", cell) for cell in first):
        padded = [*first, *[""] * len(table.titles)]  # a row of units may end early
        table.titles = [f"{title} [{unit.lower()}]" for title, unit in zip(table.titles, padded, strict=False)]
        del table.rows[0]
    ecsv = re.search(rf"name: {re.escape(table.titles[table.r0])}, unit: (\w+)", remarks)
    if match := ecsv or (not remarks.startswith("# %ecsv") and _UNIT_REMARK.search(remarks)):
        table.titles[table.r0] += f" [{match[1]}]"
    table.rows = [(number, row) for number, row in table.rows if not _R0.search(" ".join(row[table.r0 :][:1]).lower())]
    width = len(table.titles)
    units = [i for i, title in enumerate(table.titles) if re.fullmatch("units?", title)]
    for number, row in table.rows:
        if any(row[width:]) and not row[width].startswith("#"):
            cause = "a decimal comma needs quotes, or ';' between columns" if separator == "," else "name every column"
            raise InputError(f"{path}: line {number} has {len(row)} cells under {width} titles; {cause}")
        row += [""] * (width - len(row))
        for column in units:
            if row[column].lower() in ("m", "cm", "mm") and row[table.r0][-1:].isdigit():
                row[table.r0] += row[column].lower()
    sample = next((row for _, row in table.rows if all(row[i] for i in table.time)), [""] * width)
    clocks = [i for i in table.time if re.match(r"\d\d?:\d\d", sample[i])]
    dates = [i for i in table.time if ":" not in sample[i] and re.search("dat", table.titles[i])]
    universal = [i for i in table.time if re.search(r"ut|unix", table.titles[i])]
    whole = [i for i in universal + table.time if i not in clocks]
    clocks.sort(key=lambda i: i not in universal)
    table.time = [dates[0], clocks[0]] if dates and clocks else (whole or clocks)[:1]
    return table
