"""A report's panels look just as Matplotlib's own axes do, however they are restyled."""

import io
import pickle
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mse.plotting.fast_axes import Panel, tick_settings
from mse.plotting.style import styled
from mse.plotting.svg import draw

PLAIN = {
    "as made": lambda axes: None,
    "grid": lambda axes: axes.grid(color="0.9", linestyle="--"),
    "inverted": lambda axes: axes.set(xlim=(0.1 + 0.2, -0.3), ylim=(2030, 1990)),
    "percent": lambda axes: axes.yaxis.set_major_formatter(PercentFormatter(1)),
    "thousands": lambda axes: axes.xaxis.set_major_formatter("{x:,.0f},000"),
    "params": lambda axes: axes.tick_params(direction="in", colors="r", labelsize=14, pad=9),
    "moved spine": lambda axes: axes.spines["left"].set_position(("outward", 12)),
    "hidden": lambda axes: axes.xaxis.set_visible(False),
}
OTHERS = {
    "log": lambda axes: axes.set_yscale("log"),
    "minor": lambda axes: axes.minorticks_on(),
    "offset": lambda axes: axes.set(xlim=(0, 3e9), ylim=(1e6, 1e6 + 1)),
    "names": lambda axes: axes.set_yticks([1, 2], ["one", "two\nlines"]),
    "words": lambda axes: axes.xaxis.set_major_formatter("{x}\nyears"),
    "one label": lambda axes: axes.get_yticklabels()[2].set(color="r", weight="bold"),
    "turned": lambda axes: axes.tick_params(labelrotation=40),
    "far side": lambda axes: axes.yaxis.tick_right(),
    "both sides": lambda axes: axes.tick_params(top=True, labelright=True),
    "no marks": lambda axes: axes.tick_params(length=0),
    "titled": lambda axes: axes.set(xlabel="Year", ylabel="Catch"),
    "layout": lambda axes: axes.figure.set_layout_engine("tight"),
}
CHANGES = PLAIN | OTHERS


def pair(change):
    """Return a figure with a panel, and the same figure with Matplotlib's axes."""
    with styled():
        ours, theirs = Figure((3, 2)), Figure((3, 2))
        ours.add_axes(Panel(ours, 111, settings=tick_settings()))
        plain = theirs.add_subplot()
        for tick in (*plain.xaxis.majorTicks, *plain.yaxis.majorTicks):
            tick.gridline.set_clip_on(False)  # a panel does not clip its grid
        for figure in (ours, theirs):
            figure.axes[0].plot([0, 7], [0.5, 3], label="A line")
            figure.legend()
            CHANGES[change](figure.axes[0])
    return ours, theirs


def shapes(svg):
    """Return every stroke and text, with its style and its coordinates, in a fixed order."""
    root, found = ElementTree.fromstring(svg), []
    marks = {f"#{each.get('id')}": each for each in root.findall(".//{*}path[@id]")}
    for each in root.iter():
        source = marks.get(each.get("{http://www.w3.org/1999/xlink}href"), each)
        place = np.array(f"{each.get('x', 0)} {each.get('y', 0)}".split(), float)
        if each.tag.endswith(("text", "tspan")):
            turn = re.sub(r"rotate\(-?0 .*", "", each.get("transform", ""))
            found.append((f"{each.text} {each.get('style')} {turn}", place))
        elif "id" not in each.attrib:
            for stroke in source.get("d", "").split("M")[1:]:
                points = np.array(re.findall(r"-?[\d.]+", stroke), float).reshape(-1, 2)
                found.append((each.get("style", ""), points + place))
    return sorted((look, (places + 1e-4).round(2).ravel().tolist()) for look, places in found)


@pytest.mark.parametrize("change", CHANGES)
def test_the_svg_holds_what_matplotlib_would_draw(change):
    ours, theirs = pair(change)
    expected = io.BytesIO()
    with styled():
        theirs.savefig(expected, format="svg")
    drawn = draw(ours)
    assert shapes(drawn) == shapes(expected.getvalue())
    assert (b"xtick" not in drawn and b"ytick" not in drawn) == (change in PLAIN)
    assert change == "layout" or draw(ours) == drawn


@pytest.mark.parametrize("change", ["grid", "params", "log", "minor", "one label", "layout"])
def test_a_users_own_picture_keeps_the_reports_style(change):
    ours, theirs = pair("as made")
    pictures = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context({"font.size": 20, "xtick.color": "g", "ytick.minor.size": 9}):
        for figure, file in zip((pickle.loads(pickle.dumps(ours)), theirs), pictures, strict=True):
            CHANGES[change](figure.axes[0])
            figure.savefig(file, format="raw", bbox_inches="tight")
    assert pictures[0].getvalue() == pictures[1].getvalue()
