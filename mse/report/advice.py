"""The summary of a strategy's advice."""

from mse.analysis.advice.result import AdviceResult, four_figures
from mse.report.common.summary import Summary, TextTable


def summary(advised: AdviceResult) -> Summary:
    """Return the status, the derivation and the advice."""
    parts = ", then ".join(f"the {kind} {name}" for kind, name in advised.parts.items())
    steps = advised.steps.assign(value=advised.steps["value"].map(four_figures))
    tables = (advised.status_as_text(), steps.rename(columns=str.capitalize))
    blocks: list[str | TextTable] = [TextTable(each) for each in tables if len(each)]
    blocks.append(" ".join(advised.sentences()))
    blocks.append(
        f"Next time, add {advised.next_time}, so that the rule's reference values stay as they are."
    )
    if advised.advice.catch is not None:
        blocks.append('Keep each catch that was advised in a column "advice", beside the catches.')
    return Summary(f"Strategy {advised.strategy}: {parts}.", blocks)
