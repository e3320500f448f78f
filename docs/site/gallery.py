"""Run every shipped study in full, and rewrite docs/gallery.md. Run by `make gallery`."""

import re
from pathlib import Path

import mse
from mse.plotting import svg
from mse.report.study.opening import answer_figure
from mse.scenario.reader import shipped_scenarios

DOCS = Path(__file__).resolve().parents[1]
LEFT_OUT = ("demo",)  # black-grouper again, made quicker
OPENING = """# Gallery

Each shipped study in full, with the answer and the first figure of its report.
`make gallery` runs them all, and rewrites this page.
"""


def entry(name: str) -> str:
    """Run a study, save its figure, and return its part of the page."""
    results = mse.run(name)
    exhibit = answer_figure(results)
    figure = exhibit.figure if exhibit and exhibit.figure else results.figure()
    path = DOCS / "gallery" / f"{name.replace('/', '-')}.svg"
    path.write_bytes(svg.draw(figure))
    # How to run it again is said of a study in Python, which the reader has not got.
    answer = re.sub(r" Run again with .*", "", results.finding.text)
    return (
        f"## {results.title}\n\n`mse run {name}`\n\n{answer}\n\n"
        f"![{' '.join(figure.get_suptitle().split())}](gallery/{path.name})\n"
    )


def main() -> None:
    """Write the page."""
    (DOCS / "gallery").mkdir(exist_ok=True)
    names = sorted(shipped_scenarios().keys() - LEFT_OUT, key=lambda name: ("/" in name, name))
    page = "\n".join([OPENING, *map(entry, names)])
    (DOCS / "gallery.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
