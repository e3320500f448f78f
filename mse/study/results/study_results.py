"""A study's tables, with what follows from them: the best strategy, and the estimates' errors."""

from functools import cached_property

import attrs
import pandas as pd

from mse.study.results.accuracy import Errors, accuracy_of, errors_of
from mse.study.results.strategy_ranking import Ranking, rank_strategies
from mse.study.results.summary_text import in_words
from mse.study.results.tables import ResultTables


@attrs.frozen(eq=False, slots=False, repr=False)
class Answer(Ranking):
    """What a study recommends. Print it for the words; `table` has the numbers."""

    results: "StudyResults"

    def __repr__(self) -> str:
        return "\n\n".join(in_words(self))


class StudyResults(ResultTables):
    """What reports are made from. `mse.Results` adds the figures."""

    @cached_property
    def answer(self) -> Answer | None:
        """Return which strategies meet the objectives; None with no objectives and no rules."""
        ranking = rank_strategies(self)
        if ranking is None:
            return None
        return Answer(
            objectives=ranking.objectives,
            outcomes=ranking.outcomes,
            choices=ranking.choices,
            results=self,
        )

    @cached_property
    def errors(self) -> dict[tuple[int, str, str], Errors]:
        """Return each attempt at each estimate, by the case's position, strategy and quantity."""
        return errors_of(self)

    @cached_property
    def accuracy(self) -> pd.DataFrame:
        """Return the measures of each estimate's error, with their Monte Carlo errors."""
        return accuracy_of(self, self.errors)
