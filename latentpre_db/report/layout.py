"""Text for a terminal. Names and values from the database never reach it as control characters."""

from collections.abc import Sequence

from rich.cells import cell_len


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
