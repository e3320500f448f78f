"""The sections of a report that compare estimates with the truth."""

from mse.report.accuracy import figures, tables
from mse.report.accuracy.cost import against_cost
from mse.report.accuracy.summary_text import verdict
from mse.report.common.cases import each_case
from mse.report.plotting.html_page import Section
from mse.study.results.findings.method_ranking import Comparison, main_quantities
from mse.study.results.study_results import StudyResults

MOST_CASES_OVER_TIME = 24


def accuracy_summary(results: StudyResults) -> Section:
    """Return which method did best where. A study of rules gives this only its first quantity."""
    quantities = main_quantities(results)[: None if results.is_estimator_test else 1]
    comparisons = [Comparison(results, each) for each in quantities]
    # A test of estimators opens with the first table.
    exhibits = [tables.by_condition(each) for each in comparisons[results.answer is None :]]
    paragraphs = [verdict(each) for each in comparisons]
    costs = against_cost(results, quantities[0]) if quantities else []
    if results.is_estimator_test:
        several = len(results.strategies_with("estimator")) > 1
        heading = "Which method did best?" if several else "How accurate was the method?"
        return Section(heading, paragraphs, exhibits=exhibits + costs)
    if comparisons and (outcomes := figures.against_outcome(comparisons[0])):
        exhibits.append(outcomes)
    paragraphs.append(
        "Each strategy's fishing shapes its own data. All measures are in accuracy.csv."
    )
    return Section("How good were the estimates?", paragraphs, exhibits=exhibits + costs)


def accuracy_details(results: StudyResults) -> list[Section]:
    """Return the figures and the full measures of a test of estimators."""
    quantities = main_quantities(results)
    if not quantities:
        return []
    over_time = [
        "Lines are medians over replicates. Only fits that succeeded are drawn. If each method "
        "assessed a single year, set management.assess_history to see more."
    ]
    if len(results.cases) > MOST_CASES_OVER_TIME:
        over_time.append(f"Only the first {MOST_CASES_OVER_TIME} cases are drawn.")
    return [
        Section(
            "The spread of errors",
            [
                "Relative error is (estimate − truth) / truth, where the truth has the method's "
                "own definition and reference point. The scale is even up to +100%, and "
                "logarithmic beyond. Only fits that succeeded are drawn."
            ],
            exhibits=figures.boxes(results, quantities),
        ),
        Section("What drives the error", exhibits=figures.against_inputs(results, quantities)),
        Section(
            "Estimates over time",
            over_time,
            each_case(
                results, lambda case: figures.over_time(case, quantities), MOST_CASES_OVER_TIME
            ),
        ),
        Section(
            "Every measure",
            ["± is the Monte Carlo error. accuracy.csv also holds the quantities not shown here."],
            each_case(results, lambda case: tables.all_measures(case, quantities)),
            [tables.glossary()],
        ),
    ]
