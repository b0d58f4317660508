from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from latentpre_db.report.chart_notes import annotate


def test_notes_of_points_in_one_spot_cover_neither_each_other_nor_a_point():
    points = np.vstack([np.random.default_rng(0).normal(0, 0.005, (24, 2)), [[1, 1]]])
    axes = Figure(figsize=(8.4, 4.6), layout="constrained").subplots()
    axes.plot(*points.T, "o")
    annotate(axes, [(x, y, "0.25: 0.81", "black") for x, y in points])
    axes.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) == len(points)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert not any(box.count_contains(axes.transData.transform(points)) for box in boxes)
