"""A figure as SVG, for a file of its own and for a page that it shares with others.

A page finds a figure's panels and legend by the ids that Matplotlib writes in the file. Were those
to change, the figure would still show, but with no values on hover and no closing of gaps.
"""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import attrs
from markupsafe import Markup
from matplotlib.figure import Figure

from mse.plotting.backend import svg_file
from mse.plotting.style import styled

_STRATEGY = re.compile(r"strategy-(\d+)-\d+")
_REFERENCE = re.compile(r'(?:href="|url\()#([^")]+)')
_DECIMAL = re.compile(r"-?\d+\.\d+")
_URL = re.compile(r"(?<=url\(#)[^)]+")
_UNTURNED = re.compile(r"rotate\(-?0 [^)]*\)")
_CORNER = re.compile(r"M (\S+) (\S+)")
_PLACE = re.compile(r" (-?[\d.]+)\)")  # the y in a text's translate(x y) or rotate(angle x y)
_SAFE_STYLE = re.compile(r"[\w\s:;,.#'%-]+")


def draw(figure: Figure) -> bytes:
    """Return an SVG file, which is the same each time for the same figure."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            # Finding a place for an empty label would lay out the ticks twice more.
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)
    with styled():
        file = svg_file(figure)
    # A strategy's artists share a gid, but the ids in a valid file all differ.
    serial = itertools.count()
    return re.sub(rb'<g id="strategy-\d+(?=")', lambda id_: b"%s-%d" % (id_[0], next(serial)), file)


@attrs.define
class Inliner:
    """Makes SVG files into small elements of one page, which share a style sheet."""

    _classes: dict[str, str] = attrs.field(factory=dict)
    _ids: Iterator[int] = attrs.field(factory=itertools.count)

    def element(self, svg: bytes, title: str, values: Sequence[object] = ()) -> Markup:
        """Return a file as an element whose ids are its own, with `data-strategy` on its parts.

        `values` has what to show on hover for each panel.
        """
        root = ElementTree.fromstring(svg)
        wanted = dict.fromkeys(_REFERENCE.findall(svg.decode()))
        ids = {name: f"i{next(self._ids):x}" for name in wanted}
        view = root.attrib["viewBox"]
        _mark_grid(root)
        _attach_hover_values(root, values)
        for element in root.iter():
            element.tag = _without_namespace(element.tag)
            element.attrib = dict(self._attributes(element, ids))
        _prune(root)
        root.attrib = {"viewBox": view, "role": "img", "aria-label": title}
        return Markup(ElementTree.tostring(root, encoding="unicode"))

    def style_sheet(self) -> Markup:
        """Return the rules that the elements made so far rely on."""
        return Markup("\n".join(f".{name}{{{style}}}" for style, name in self._classes.items()))

    def _attributes(self, element: Element, ids: dict[str, str]) -> Iterator[tuple[str, str]]:
        """Yield an element's attributes for the page: shortened, and with the new `ids`."""
        for qualified, value in element.items():
            name = _without_namespace(qualified)
            if name == "data-values":
                yield name, value
            elif name == "id":
                strategy = _STRATEGY.fullmatch(value)
                if strategy:
                    yield "data-strategy", strategy[1]
                elif value in ids:
                    yield name, ids[value]
            elif name == "href" and value.startswith("#"):
                yield name, f"#{ids[value[1:]]}"
            elif name == "style" and _SAFE_STYLE.fullmatch(value):
                yield "class", self._classes.setdefault(value, f"s{len(self._classes):x}")
            elif name == "d":
                yield name, _short_path(value)
            elif name in ("x", "y"):
                yield name, _rounded(value)
            elif not (name == "transform" and _UNTURNED.fullmatch(value)):
                yield name, _URL.sub(lambda old: ids[old[0]], value)


def _id(element: Element) -> str:
    return element.get("id", "")


def _attach_hover_values(root: Element, values: Sequence[object]) -> None:
    """Give each panel its series, unless the panels in the file cannot be matched with them."""
    panels = []
    for part in root.findall("{*}g/{*}g"):
        has_drawing = any(_id(child).startswith(("patch", "strategy")) for child in part)
        if has_drawing and not _id(part).startswith("legend"):
            panels.append(part)
    if len(panels) != len(values):
        return
    for panel, series in zip(panels, values, strict=True):
        if series:
            panel.set("data-values", json.dumps(series, separators=(",", ":"), ensure_ascii=False))


def _mark_grid(root: Element) -> None:
    """If each strategy has one panel, mark what the page needs to close the gaps of hidden ones.

    A panel gets its lower left corner. Labels get the share of the freed height that they rise by.
    """
    parts = root.findall("{*}g/{*}g")
    panels = [part for part in parts if any("matplotlib.axis" in _id(child) for child in part)]
    tags = filter(None, (_STRATEGY.fullmatch(_id(panel)) for panel in panels))
    strategies = {tag[1] for tag in tags}
    # A panel's first path is its background, whose outline starts at the lower left.
    outlines = (path.get("d", "") for panel in panels for path in panel[0][:1])
    corners = list(filter(None, map(_CORNER.match, outlines)))
    if not 1 < len(strategies) == len(panels) == len(corners):
        return

    for panel, corner in zip(panels, corners, strict=True):
        panel.set("data-corner", _rounded(f"{corner[1]} {corner[2]}"))
    floor = max(float(corner[2]) for corner in corners)
    for part in parts:
        text = part.find("{*}text")
        transform = "" if text is None else text.get("transform", "")
        place = _PLACE.search(transform)
        is_below_panels = place is not None and float(place[1]) > floor
        if _id(part).startswith("legend") or is_below_panels:
            part.set("data-rise", "1")
        elif place and "rotate(-90" in transform:
            part.set("data-rise", "0.5")  # the label at the side stays half way up


def _without_namespace(name: str) -> str:
    return name.rpartition("}")[2]


@lru_cache(4096)  # panels in a row or a column share their coordinates
def _rounded(numbers: str) -> str:
    """Round to a tenth of a point, which is finer than a screen or a printer shows."""
    if _DECIMAL.fullmatch(numbers):
        return f"{float(numbers):.1f}".removesuffix(".0")
    return _DECIMAL.sub(lambda number: _rounded(number[0]), numbers)


def _short_path(path: str) -> str:
    """Return a path's commands with rounded numbers, and no space that SVG can do without."""
    compact = " ".join(map(_rounded, path.split()))
    for command in "MLQCz":
        compact = compact.replace(f" {command}", command).replace(f"{command} ", command)
    return compact.replace(" -", "-")


def _prune(parent: Element) -> None:
    """Drop indentation, metadata and groups that say nothing."""
    kept: list[Element] = []
    for child in parent:
        child.tail = None
        if child.tag != "text":
            _prune(child)
        if child.tag in ("g", "defs") and not len(child):
            continue
        if child.tag == "g" and not child.attrib:
            kept += child
        elif child.tag not in ("metadata", "style"):  # a style would apply to the whole page
            kept.append(child)
    parent[:] = kept
    if parent.text and parent.text.isspace():
        parent.text = None
