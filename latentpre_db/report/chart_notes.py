"""Write a note beside each point of a chart, clear of the points and of the other notes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

# In points: a marker's radius with some air, and the step between the rings of places that are tried.
_MARKER, _STEP = 5, 7
# Level with a point lies its interval.
_SIDES = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1), (0, 1), (0, -1)])


def annotate(axes: Any, notes: Sequence[tuple[float, float, str, str]]) -> None:
    """Each note is x, y, its text and its colour. The layout is fixed here, so the rest must have been drawn."""
    figure = axes.figure
    figure.set_dpi(72)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    axes.autoscale(False)
    points = axes.transData.transform([note[:2] for note in notes])
    taken = [Bbox([point - _MARKER, point + _MARKER]) for point in points]
    for point, (x, y, text, colour) in zip(points, notes, strict=True):
        label = axes.text(x, y, text, color=colour, size=8, ha="center", va="center")
        half = label.get_window_extent().size / 2 + 1
        centres = (
            point + side * (half + _MARKER + 0.1 + distance)
            for distance in range(0, int(axes.bbox.width), _STEP)
            for side in _SIDES
        )
        boxes = (Bbox([centre - half, centre + half]) for centre in centres)
        inside = (box for box in boxes if axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max))
        if (box := next((box for box in inside if not box.count_overlaps(taken)), None)) is None:
            label.remove()
            continue
        taken.append(box)
        middle, nearest = axes.transData.inverted().transform([box.min + half, np.clip(point, box.min, box.max)])
        label.set_position(middle)
        axes.plot(*zip((x, y), nearest, strict=True), color=colour, linewidth=0.5, zorder=1)
