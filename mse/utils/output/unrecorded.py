"""Recognise our files in a folder with no record, such as one from release 0.1.

A run's Parquet tables have checksums. Any other file must have the name and the exact form that we
give it, and be no newer than the rest. In doubt, a file is the user's.
"""

import csv
import html
import io
import json
import os
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from mse.utils.output.atomic import explained
from mse.utils.output.record import Written, file_digest, is_plain_file

PAGE = "report.html"
SLACK_SECONDS = 0.1  # files that were written or copied together differ a little in age

_PAGE = re.compile(
    r'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<meta http-equiv='
    r'"Content-Security-Policy".*<div id="meaning" role="status"></div>\n</body>\n</html>\n?',
    re.DOTALL,
)
_FIGURE = re.compile(
    r'<\?xml version="1.0" encoding="utf-8" standalone="no"\?>\n<!DOCTYPE svg PUBLIC .*'
    r'<g id="figure_1">.*\n</svg>\n',
    re.DOTALL,
)
_SURVEY = '<p class="subtitle">Estimates from a stratified survey</p>'
# Each command's JSON file, with keys that it has.
_SUMMARIES = {
    "run": ("run.json", {"format_version", "scenario", "tables"}),
    "tune": ("tune.json", {"key", "outcome", "achieved"}),
    "assess": ("assessment.json", {"estimator", "parameters"}),
}
# Patterns for the names of each command's tables, and for their first lines.
_TABLES = {
    "run": {
        "performance": r"(.*,)?strategy,metric,value,se",
        "accuracy": r"(.*,)?strategy,quantity,measure,value,se,count",
        "objectives": r"(.*,)?strategy,objective,value,se,met,.*",
    },
    "tune": {"curve": r"value,achieved,se,met,worst_case"},
    "assess": {
        "status": r"(species,)?year,(z|f|f_over_m|spr|biomass|depletion|[fb]_over_[fb]ref)(,.*)?",
        "parameters": r"(species,)?parameter,value,se,low,high",
        "sensitivity(-.*)?": r"assumed,change,value.*",
    },
    "survey": {
        "estimates": r"year,species,density.*",
        "allocation": r"stratum,size,sampled.*",
        "by-stratum": r"year,species,stratum,size,sampled,.*",
    },
}


def recognise(folder: Path, wanted: Collection[str]) -> list[Written]:
    """Return the files that a command wrote in a folder. `wanted` are about to be written."""
    if not os.access(folder, os.F_OK):
        return []
    with explained(folder, "read"):
        page = text if _PAGE.fullmatch(text := _text(folder / PAGE)) else ""
        summaries = {c: found for c in _SUMMARIES if (found := _summary(folder, c))}
        author = _author(page, summaries)
        figures = re.findall(r'<span class="file">(figures/[a-z0-9-]+\.svg)</span>', page)
        owners = {name: author for name in figures if _FIGURE.fullmatch(_text(folder / name))}
        for command in [*summaries, *["survey"] * (author == "survey")]:
            owners |= dict.fromkeys(_tables(folder, command, page, wanted), command)
        owners |= {_SUMMARIES[command][0]: command for command in summaries}
        proven = list(_checksummed(folder, summaries.get("run", {})))
        times = {name: (folder / name).stat().st_mtime for name in (*owners, *proven)}
        # The page is written last, together with its figures.
        last = [times[name] for name in proven]
        if page:
            written = (folder / PAGE).stat().st_mtime
            if not times.keys() & figures or written <= max(times.values()) + SLACK_SECONDS:
                owners[PAGE], times[PAGE] = author, written
                last.append(written)
        if PAGE not in owners:
            last += [times[_SUMMARIES[command][0]] for command in summaries]
    finished = max(last, default=0) + SLACK_SECONDS
    owners = {name: command for name, command in owners.items() if times[name] <= finished}
    owners |= dict.fromkeys(proven, "run")
    return [Written(name, command, file_digest(folder / name)) for name, command in owners.items()]


def _text(path: Path) -> str:
    return path.read_bytes().decode("utf-8-sig", errors="replace") if is_plain_file(path) else ""


def _author(page: str, summaries: Collection[str]) -> str:
    """Return the command that wrote a page."""
    if _SURVEY in page:
        return "survey"
    if '<p class="subtitle">Stock status from ' in page:
        return "assess"
    return "tune" if "tune" in summaries and '<p class="subtitle">' not in page else "run"


def _summary(folder: Path, command: str) -> dict[str, Any]:
    name, keys = _SUMMARIES[command]
    text = _text(folder / name)
    with suppress(ValueError, RecursionError):
        found = json.loads(text)
        forms = (json.dumps(found, indent=2, ensure_ascii=each) + "\n" for each in (True, False))
        if isinstance(found, dict) and keys <= found.keys() and text in forms:
            return found
    return {}


def _checksummed(folder: Path, run: dict[str, Any]) -> Iterator[str]:
    tables = run.get("tables")
    for name, digest in tables.items() if isinstance(tables, dict) else ():
        path = folder / f"{name}.parquet"
        if name.isidentifier() and is_plain_file(path) and file_digest(path) == digest:
            yield path.name


def _tables(folder: Path, command: str, page: str, wanted: Collection[str]) -> Iterator[str]:
    """Yield a command's tables.

    An estimator names its own, so those are known by a heading on the page. A user's copy would
    pass that test too, so it is put only to a file that is about to be written again.
    """
    on_page = [
        [html.unescape(each) for each in re.findall(r"<th [^>]*>(.*?)</th>", head)]
        for head in re.findall(r"<thead>.*?</thead>", page, re.DOTALL)
    ]
    for path in folder.glob("*.csv"):
        is_wanted = command == "assess" and path.name in wanted
        patterns = [
            heading
            for name, heading in _TABLES[command].items()
            if path.stem == name or (is_wanted and re.fullmatch(name, path.stem))
        ]
        if (patterns or is_wanted) and (heading := _heading(_text(path))):
            fits = any(re.fullmatch(each, ",".join(heading)) for each in patterns)
            if fits or (not patterns and heading in on_page):
                yield path.name


def _heading(text: str) -> list[str]:
    """Return a table's first row, if the whole is in the form that we write."""
    try:
        rows = list(csv.reader(io.StringIO(text, newline="")))
    except csv.Error:
        return []
    csv.writer(again := io.StringIO(), lineterminator="\n").writerows(rows)
    return rows[0] if again.getvalue() == text and len({len(row) for row in rows}) == 1 else []
