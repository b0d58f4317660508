"""Text for a terminal. Names and values from the database never reach it as control characters."""

from collections.abc import Sequence

from rich.cells import cell_len, chop_cells

WIDTH = 80


def safe(text: str) -> str:
    """Return the text with anything unprintable spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Return aligned lines. `right` lists the columns that are aligned right."""
    cells = [[safe(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [gap + cell if i in right else cell + gap for i, (cell, gap) in enumerate(zip(row, gaps, strict=True))]
        lines.append(("  " + "  ".join(padded)).rstrip())
    return lines


def wrapped(text: str, first: str = "", others: str | None = None) -> list[str]:
    """Return a paragraph as lines that fit. `first` and `others` are what its lines start with."""
    others = first if others is None else others
    lines, line = [], first
    for word in safe(text).split(" "):
        for piece in chop_cells(word, WIDTH - len(others)):
            if line.strip() and cell_len(line + piece) > WIDTH:
                lines.append(line.rstrip())
                line = others
            line += piece + " "
    return [*lines, line.rstrip()]


def narrow_table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Return a `table` that fits. A first cell that is too long, or is all of its row, stands on a line of its own."""
    full = [row for row in (header, *rows) if len(row) > 1]
    room = WIDTH - 2 - sum(2 + max(map(cell_len, column)) for column in list(zip(*full, strict=True))[1:])
    apart = [len(row) == 1 or cell_len(safe(row[0])) > room for row in rows]
    cells = [["" if alone else row[0], *row[1:]] for row, alone in zip(rows, apart, strict=True) if len(row) > 1]
    heading, *aligned = table(header, cells, right)
    lines = [heading]
    for row, alone in zip(rows, apart, strict=True):
        lines += wrapped(row[0], "  ", "    ") if alone else []
        lines += [aligned.pop(0)] if len(row) > 1 else []
    return lines


def paragraphs(*parts: Sequence[str]) -> list[str]:
    """Join the parts that have any lines, with an empty line between them."""
    return [line for part in parts if part for line in ("", *part)][1:]
