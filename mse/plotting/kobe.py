"""The Kobe plot's quadrants, behind any stock's or strategy's position."""

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from mse.plotting.style import INK

# Each quadrant's colour, and its lower left corner as (B / B_ref, F / F_ref).
# A quadrant is also told by its place, so the colours need only be hints.
QUADRANTS = {
    "Healthy": ("#cfe9dd", (1, 0)),
    "Overfishing": ("#fde3c2", (1, 1)),
    "Overfished": ("#fbf4c4", (0, 0)),
    "Overfished and overfishing": ("#f6cfc4", (0, 1)),
}


def kobe_background(panel: Axes) -> None:
    """Shade a panel of F/F_ref against B/B_ref, once what it shows has been drawn."""
    right = max(panel.get_xlim()[1], 2)
    top = max(panel.get_ylim()[1], 2)
    panel.set(xlim=(0, right), ylim=(0, top))
    for colour, (x, y) in QUADRANTS.values():
        width = right - 1 if x else 1
        height = top - 1 if y else 1
        panel.add_artist(Rectangle((x, y), width, height, color=colour, linewidth=0, zorder=0))
    panel.axhline(1, color=INK, linewidth=0.7, zorder=1)
    panel.axvline(1, color=INK, linewidth=0.7, zorder=1)
