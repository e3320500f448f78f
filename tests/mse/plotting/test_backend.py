"""A report's panels look just as Matplotlib's own axes do, with or without its private parts."""

import io
import json
import os
import pickle
import re
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mse.plotting.backend import add_panel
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


BOX = (0.125, 0.11, 0.775, 0.77)


@pytest.fixture(params=["quick", "public"])
def way(request, monkeypatch):
    monkeypatch.setenv("MSE_PUBLIC_LIBRARIES", "1" if request.param == "public" else "0")
    return request.param


def pair(change):
    """Return a figure with a panel, and the same figure with Matplotlib's axes."""
    with styled():
        ours = Figure((3, 2))
        add_panel(ours, BOX).set_subplotspec(ours.add_gridspec()[0])  # so that a layout moves it
        theirs = Figure((3, 2))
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
    root = ElementTree.fromstring(svg)
    marks = {f"#{path.get('id')}": path for path in root.findall(".//{*}path[@id]")}
    drawn = []
    for element in root.iter():
        source = marks.get(element.get("{http://www.w3.org/1999/xlink}href"), element)
        place = np.array(f"{element.get('x', 0)} {element.get('y', 0)}".split(), float)
        if element.tag.endswith(("text", "tspan")):
            turn = re.sub(r"rotate\(-?0 .*", "", element.get("transform", ""))
            drawn.append((f"{element.text} {element.get('style')} {turn}", place))
        elif "id" not in element.attrib:
            for stroke in source.get("d", "").split("M")[1:]:
                points = np.array(re.findall(r"-?[\d.]+", stroke), float).reshape(-1, 2)
                drawn.append((element.get("style", ""), points + place))
    return sorted((look, (places + 1e-4).round(2).ravel().tolist()) for look, places in drawn)


@pytest.mark.parametrize("change", CHANGES)
def test_the_svg_holds_what_matplotlib_would_draw(change, way):
    ours, theirs = pair(change)
    expected = io.BytesIO()
    with styled():
        theirs.savefig(expected, format="svg")
    drawn = draw(ours)
    assert shapes(drawn) == shapes(expected.getvalue())
    has_quick_ticks = b"xtick" not in drawn and b"ytick" not in drawn
    if way == "quick":
        assert has_quick_ticks == (change in PLAIN)
    else:
        assert not has_quick_ticks
    assert change == "layout" or draw(ours) == drawn


@pytest.mark.parametrize("change", ["grid", "params", "log", "minor", "one label", "layout"])
def test_a_users_own_picture_keeps_the_reports_style(change, way):
    ours, theirs = pair("as made")
    pictures = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context({"font.size": 20, "xtick.color": "g", "ytick.minor.size": 9}):
        for figure, file in zip((pickle.loads(pickle.dumps(ours)), theirs), pictures, strict=True):
            CHANGES[change](figure.axes[0])
            figure.savefig(file, format="raw", bbox_inches="tight")
    assert pictures[0].getvalue() == pictures[1].getvalue()


# Writes a page in a new process, so that it is seen what gets imported.
WRITE_A_PAGE = """
import json, pathlib, sys
import numpy as np
import matplotlib.axes, matplotlib.axis, matplotlib.backends.backend_svg, matplotlib.textpath
import mse
{damage}
from mse.plotting.page import Section, write_page
from mse.plotting.style import StrategyStyle, key, panels, styled, whole_percent

with styled():
    legend = {{"a": key(**StrategyStyle(0).line)}}
    figure, axes = panels("Why?", "", ["a", "b"], xlabel="Year", ylabel="Risk", legend=legend)
    for position, panel in enumerate(axes):
        style = StrategyStyle(position)
        panel.set_gid(style.gid)
        panel.plot([2020, 2021, 2022], [0.1, 0.4, 0.2], **style.line)
        panel.grid()
        whole_percent(panel.yaxis)
    axes[1].imshow(np.eye(2), extent=(2020, 2021, 0.1, 0.2), aspect="auto")
exhibit = mse.Exhibit(name="risk", title="Why?", figure=figure)
write_page(pathlib.Path(sys.argv[1]), "Title", [Section("Risk", exhibits=[exhibit])])
is_plain = all(type(panel) is matplotlib.axes.Axes for panel in axes)
print(json.dumps({{"plain": is_plain, "imported": "mse.plotting.fast_axes" in sys.modules}}))
"""
# Each leaves a Matplotlib that works, but that lacks one thing that the quick way uses.
DAMAGE = {
    "a name to import": "del sys.modules['matplotlib.backends.backend_mixed'].MixedModeRenderer",
    "the renderer's writer": """
class Hidden:
    def __set__(self, renderer, writer):
        renderer.renamed = writer

    def __get__(self, renderer, owner):
        if not sys._getframe(1).f_globals["__name__"].startswith("matplotlib"):
            raise AttributeError("writer")
        return renderer.renamed

matplotlib.backends.backend_svg.RendererSVG.writer = Hidden()
""",
    "the hook that makes an axis": """
base = matplotlib.axes._base._AxesBase
base._renamed = base._init_axis
del base._init_axis
code = base.__init__.__code__
names = tuple("_renamed" if name == "_init_axis" else name for name in code.co_names)
base.__init__.__code__ = code.replace(co_names=names)
""",
}


def page_written(folder, damage="", public="0"):
    """Return what the process saw, the figure's shapes, and the marks that its script reads."""
    process = subprocess.run(
        [sys.executable, "-c", WRITE_A_PAGE.format(damage=damage), folder],
        env=os.environ | {"MSE_PUBLIC_LIBRARIES": public},
        stdout=subprocess.PIPE,
        check=True,
    )
    page = (folder / "report.html").read_text(encoding="utf-8")
    svg = (folder / "figures" / "risk.svg").read_bytes()
    figure = {
        "shapes": shapes(svg),
        "images": re.findall(rb'base64,([^"]+)', svg),
        "marks": re.findall(r'data-(strategy|corner|rise|values)="([^"]*)"', page),
    }
    return json.loads(process.stdout), figure


@pytest.fixture(scope="module")
def quick_figure(tmp_path_factory):
    seen, figure = page_written(tmp_path_factory.mktemp("quick"))
    assert seen == {"plain": False, "imported": True}
    assert figure["images"]
    assert {name for name, _ in figure["marks"]} == {"strategy", "corner", "rise", "values"}
    return figure


@pytest.mark.verify
def test_kept_to_public_parts_a_page_is_the_same_and_no_quick_code_is_imported(
    quick_figure, tmp_path
):
    seen, figure = page_written(tmp_path, public="1")
    assert seen == {"plain": True, "imported": False}
    assert figure == quick_figure


@pytest.mark.verify
@pytest.mark.parametrize("missing", DAMAGE)
def test_a_page_is_the_same_if_a_private_part_is_missing(missing, quick_figure, tmp_path):
    seen, figure = page_written(tmp_path, DAMAGE[missing])
    assert seen["plain"]
    assert figure == quick_figure
