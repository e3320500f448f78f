"""The sections of a study's report that show what happened behind the metrics."""

from collections.abc import Callable

from mse.core.data import Exhibit
from mse.plotting.page import CaseExhibits, Section
from mse.plotting.style import share_scale
from mse.report.study.cases import CaseResults, all_cases, each_case, is_large
from mse.report.study.control_rule_curves import rule_shapes, shapes_of
from mse.report.study.kobe import kobe_plot, kobe_shares
from mse.report.study.sensitivity import input_sensitivity
from mse.report.study.trajectories import catch_fan, depletion_fan, final_depletion
from mse.report.study.worst_replicate import worst_replicates
from mse.study.study_results import StudyResults
from mse.utils.terminal import warn


def outcomes(results: StudyResults) -> list[Section]:
    """Return the Kobe plots, fan charts, rules' shapes, worst replicates and sensitivity."""
    cases = all_cases(results)
    detailed = cases[:1] if is_large(results) else cases
    note = [
        f"To keep a study of this size quick, these figures show only the first case "
        f"({cases[0].label})."
    ] * (len(detailed) < len(cases))

    def in_detail(make: Callable[[CaseResults], list[Exhibit]]) -> list[CaseExhibits]:
        return [CaseExhibits(case.position, case.label, make(case)) for case in detailed]

    def on_one_scale(
        make: Callable[[CaseResults], Exhibit], most: int | None = None
    ) -> list[CaseExhibits]:
        made = each_case(results, make, most)
        share_scale(exhibit.figure for case in made for exhibit in case.exhibits)
        return made

    return [
        Section(
            "Kobe plots",
            [
                "A stock is overfished when its true biomass (B) is not above the level that gives "
                "the maximum sustainable yield (Bmsy). Overfishing is fishing mortality (F) above "
                "the rate that gives that yield (Fmsy). A healthy stock, at the bottom right, has "
                "neither problem. The second figure counts the replicates in each quadrant.",
                *note,
            ],
            in_detail(lambda case: [kobe_plot(case), kobe_shares(case)]),
        ),
        Section(
            "Depletion over time",
            [
                "Depletion is true biomass as a share of its unfished level. The bands show the "
                "spread of replicates in each year. A real stock would follow one bumpy path, like "
                "the thin lines: they are the same replicates, with the same random draws, in "
                "every panel."
            ],
            on_one_scale(depletion_fan),
        ),
        Section(
            "Catch over time",
            [
                "Each replicate's catch is divided by its own true maximum sustainable yield "
                "(MSY), for the fishery as it was before management.",
                *note,
            ],
            on_one_scale(catch_fan, len(detailed)),
        ),
        Section(
            "Final depletion",
            ["Replicates to the left of the dashed line end under the limit.", *note],
            on_one_scale(final_depletion, len(detailed)),
        ),
        _shapes(cases, len(detailed), note),
        Section(
            "The worst replicate",
            [
                "For each strategy, this is the replicate whose stock fell lowest after the first "
                "managed year. Read across a row: what the stock did, what the scientist saw, and "
                "what was advised. Estimates that stay too hopeful point to the assessment; good "
                "estimates with a falling stock point to the rule, or to chance. The worst of "
                "many replicates is an extreme, not a forecast.",
                *note,
            ],
            in_detail(worst_replicates),
        ),
        Section(
            "What drives the outcome",
            [
                "Replicates differ in the values drawn for the uncertain inputs, and by chance. An "
                "input's share is the variation in the outcome, over the managed years, that it "
                "alone explains in a regression on ranks. A large share marks what is most worth "
                "measuring better. An input counts as clear only if Monte Carlo noise would mark "
                "any in the figure less than one time in twenty. What remains is chance in "
                "recruitment, monitoring and implementation, with any effect that needs two inputs "
                "at once. Inputs that rise and fall together are not credited with what they "
                "share, so the shares need not add to 100%.",
                *note,
            ],
            each_case(results, input_sensitivity, len(detailed)),
        ),
    ]


def _shapes(cases: list[CaseResults], most: int, note: list[str]) -> Section:
    results, warnings = cases[0].results, list[str]()
    found = [shapes_of(case, warnings) for case in cases]
    warnings = list(dict.fromkeys(warnings))
    warn(warnings)
    about = [
        "Each line is a rule's advice against what it responds to, before any limit on yearly "
        "change, floor or ceiling. Options drawn from a distribution are at their medians."
        if results.study
        else "The rules themselves were not at hand for this report, so none could be drawn.",
        *warnings,
    ]
    heading = "The shape of each rule"
    if not (any(found) or warnings or (not results.study and results.strategies_with("rule"))):
        return Section(heading)
    if all(shapes == found[0] for shapes in found):
        return Section(heading, about, exhibits=[rule_shapes(cases[0], found[0], every_case=True)])
    drawn = each_case(results, lambda case: rule_shapes(case, found[case.position]), most)
    return Section(heading, about + note, drawn)
