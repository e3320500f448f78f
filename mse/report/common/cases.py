"""A study's results, one case at a time."""

from collections.abc import Callable, Iterator

import attrs
import pandas as pd
from matplotlib.figure import Figure

from mse.core.data import Exhibit
from mse.core.metric import MetricThresholds
from mse.report.plotting.html_page import Case
from mse.study.results.study_results import StudyResults
from mse.utils.formatting import case_title


@attrs.frozen
class CaseResults:
    """The part of `results` that belongs to the case at `position`."""

    results: StudyResults
    position: int

    @property
    def label(self) -> str:
        """The varied values, or nothing if the study varies none."""
        return case_title(self.results.cases[self.position]) if self.results.varied else ""

    @property
    def thresholds(self) -> MetricThresholds:
        """The limit and the target, which a study may vary like anything else."""
        return self.results.yardsticks[self.position]

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return this case's rows of one of the study's tables."""
        return self.results.select(table, self.results.cases[self.position])

    def performance(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield each strategy's name and rows of the performance table, in the study's order."""
        rows = self.select(self.results.performance)
        for name in self.results.strategies:
            yield name, rows[rows["strategy"] == name]

    def exhibit(
        self,
        name: str,
        title: str,
        figure: Figure | None = None,
        table: pd.DataFrame | None = None,
        caption: str = "",
    ) -> Exhibit:
        """Return an exhibit whose name tells it from the same exhibit of other cases."""
        suffix = f"-case-{self.position + 1}" if self.results.varied else ""
        return Exhibit(name=name + suffix, title=title, caption=caption, figure=figure, table=table)


def all_cases(results: StudyResults) -> list[CaseResults]:
    """Return every case of a study, in order."""
    return [CaseResults(results, position) for position in range(len(results.cases))]


def each_case(
    results: StudyResults, make: Callable[[CaseResults], Exhibit | None], most: int | None = None
) -> list[Case]:
    """Return an exhibit for each case that has one."""
    cases = all_cases(results)[:most]
    return [Case(case.position, case.label, [made]) for case in cases if (made := make(case))]
