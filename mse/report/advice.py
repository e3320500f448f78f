"""The summary of a strategy's advice."""

from mse.analysis.advice.result import four_figures
from mse.analysis.advice.unsettled import QualifiedAdvice
from mse.report.common.summary import Summary, TextTable
from mse.report.common.unsettled import opening


def summary(advised: QualifiedAdvice) -> Summary:
    """Return the status, the derivation and the advice."""
    parts = ", then ".join(f"the {kind} {name}" for kind, name in advised.parts.items())
    steps = advised.steps.assign(value=advised.steps["value"].map(four_figures))
    tables = (advised.status_as_text(), steps.rename(columns=str.capitalize))
    blocks = [*opening(advised.unsettled), *(TextTable(each) for each in tables if len(each))]
    doubt = ["It rests on a status that the data do not settle."] if advised.unsettled else []
    blocks.append(" ".join([*advised.sentences(), *doubt]))
    blocks.append(
        f"Next time, add {advised.next_time}, so that the rule's reference values stay as they are."
    )
    if advised.advice.catch is not None:
        blocks.append('Keep each catch that was advised in a column "advice", beside the catches.')
    return Summary(f"Strategy {advised.strategy}: {parts}.", blocks)
