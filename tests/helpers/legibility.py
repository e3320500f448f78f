"""What would stop a reader from reading a printed figure."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

SMALLEST_POINTS = 7


def faults_of(figure):
    """Return each text that is too small, runs off the figure or lies over another."""
    drawn = []
    original = Text.draw

    def draw(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn.append((text.get_text(), text.get_fontsize(), text.get_window_extent(renderer)))

    Text.draw = draw
    try:
        FigureCanvasAgg(figure).draw()
    finally:
        Text.draw = original
    paper = figure.bbox.padded(1)
    faults = [f"small: {words}" for words, size, _ in drawn if size < SMALLEST_POINTS]
    faults += [
        f"cut off: {words}"
        for words, _, box in drawn
        if not (paper.contains(box.x0, box.y0) and paper.contains(box.x1, box.y1))
    ]
    faults += [
        f"overlap: {first} / {second}"
        for (first, _, one), (second, _, other) in combinations(drawn, 2)
        if one.padded(-1).overlaps(other.padded(-1))
    ]
    return faults
