"""The reasons behind a choice of strategy, in full, for a reviewer."""

import math
from collections.abc import Iterator

from mse.scenario.cases import ALTERNATIVE
from mse.scenario.objectives import Goal, Limit
from mse.study.ranking import Choice, LimitCheck, Ranking, StrategyOutcomes
from mse.study.tables import ResultTables
from mse.utils.formatting import counted, listed, percent, significant

MANY_FAILURES = 0.1
MOST_UNCERTAIN_LIMITS = 3
_FROM_THE_START = ("max_annual_risk", "p_ever_below_limit")


def in_general(answer: Ranking) -> list[str]:
    """Return what was asked, what its terms mean, and how a comparison is judged."""
    looks = answer.results.looks
    judged = "A difference counts as clear at 95% confidence"
    judged += (
        f", shared among the {looks} points at which the study could stop." if looks > 1 else "."
    )
    return [about_objectives(answer), f"{_terms(answer)} {judged}"]


def about_choice(answer: Ranking, choice: Choice) -> list[str]:
    """Return the verdict, how sure it is, and what was set aside."""
    verdict = _winner(answer, choice) if choice.best else _no_winner(answer, choice)
    paragraphs = (verdict, _uncertainty(answer, choice), _cautions(answer, choice))
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def about_objectives(answer: Ranking) -> str:
    """Return what was asked of a strategy, and which of that is only a default."""
    results, objectives = answer.results, answer.objectives
    limits = listed([limit_name(results, each) for each in objectives.limits], most=100)
    marked = [_alternative(results, case) for case in answer.choices[0].required[1:]]
    where = f", in the base case and under {listed(marked, most=100)}" if marked else ""
    text = f"The objectives: {limits}{where}; then" if limits else "The objective is"
    text += f" the highest {measure_name(results, objectives.goal)}"
    text += " in the base case." if len(answer.choices[0].positions) > 1 else "."
    if not objectives.are_stated:
        return f"{text} These objectives are a default. State your own under [objectives]."
    for key in objectives.defaults:
        text += f" The scenario gives no objectives.{key}, so that is a default."
    return text


def _terms(answer: Ranking) -> str:
    metrics = dict.fromkeys(answer.results.metrics[each.metric] for each in answer.objectives.every)
    texts = [f"{each.label} – {each.description}" for each in metrics if each.description]
    texts.append("A replicate is one simulated future.")
    if len(limits := {each.limit for each in answer.results.yardsticks}) == 1:
        texts.append(f"The stock's limit is {limits.pop() * 100:g}% of its unfished biomass.")
    return " ".join(texts)


def measure_name(results: ResultTables, objective: Limit | Goal) -> str:
    """Return the label of an objective's metric, with its years."""
    label, years = results.metrics[objective.metric].label, objective.years
    if years is None:
        return label
    first, last = years
    return f"{label} in year {first}" if first == last else f"{label} in years {first}–{last}"


def limit_name(results: ResultTables, limit: Limit) -> str:
    """Return a limit such as "Worst year's risk at most 5%"."""
    return f"{measure_name(results, limit)} {_bound(results, limit)}"


def amount(results: ResultTables, objective: Limit | Goal, value: float, digits: int = 3) -> str:
    """Return a value of an objective's metric."""
    if results.metrics[objective.metric].share:
        return percent(value)
    return significant(value, digits)


def _bound(results: ResultTables, limit: Limit) -> str:
    share = results.metrics[limit.metric].share
    value = f"{limit.value * 100:g}%" if share else f"{limit.value:,.10g}"
    return f"at {'most' if limit.at_most else 'least'} {value}"


def _quoted(names: list[str] | tuple[str, ...]) -> str:
    return listed([f'"{name}"' for name in names], most=20)


def _alternative(results: ResultTables, case: int) -> str:
    return f'"{results.cases[case][ALTERNATIVE]}"'


def _under(results: ResultTables, choice: Choice, case: int) -> str:
    return "" if case == choice.positions[0] else f" under {_alternative(results, case)}"


def _finding(results: ResultTables, choice: Choice, check: LimitCheck) -> str:
    name = measure_name(results, check.limit) + _under(results, choice, check.case)
    if math.isnan(check.value):
        return f"its {name} could not be measured"
    value = amount(results, check.limit, check.value)
    return f"its {name} is {value}, and must be {_bound(results, check.limit)}"


def _winner(answer: Ranking, choice: Choice) -> Iterator[str]:
    results, goal = answer.results, answer.objectives.goal
    best, *others = choice.qualifying
    score = f"{measure_name(results, goal)} is "
    score += amount(results, goal, choice.strategies[best].base.value)
    so_far = "" if choice.settled else " so far"
    if not others:
        yield f'"{best}" is the only choice that meets every objective{so_far}. Its {score}.'
        return
    yield f'"{best}" is the best choice{so_far}: its {score}.'
    yield from _lead(answer, choice)
    if answer.objectives.limits:
        yield f"{_quoted(others)} also {'meet' if others[1:] else 'meets'} every limit."


def _lead(answer: Ranking, choice: Choice) -> Iterator[str]:
    results, goal = answer.results, answer.objectives.goal
    if same := [lead.rival for lead in choice.leads if lead.size == 0 and lead.evidence.clear]:
        yield f"It ties with {_quoted(same)}, which more replicates would not change."
    lead = next((each for each in choice.leads if each.rival not in same), None)
    if lead is None:
        return
    size, error = (amount(results, goal, each, 2) for each in (lead.size, lead.se))
    if math.isnan(lead.se):
        yield f'Its lead over "{lead.rival}" is {size}.'
    else:
        relation = "more than chance would give" if lead.evidence.clear else "within chance"
        yield (
            f'Its lead of {size} over "{lead.rival}" is {relation}: the paired Monte Carlo error '
            f"is {error}."
        )


def _no_winner(answer: Ranking, choice: Choice) -> Iterator[str]:
    results = answer.results
    passing = any(not each.misses for each in choice.strategies.values())
    yield f"No strategy {'that could be chosen ' if passing else ''}meets every objective."
    if choice.nearest is None:
        return
    misses = choice.strategies[choice.nearest].misses
    more = f" It misses {counted(len(misses) - 1, 'other limit')} too." if misses[1:] else ""
    yield f'"{choice.nearest}" comes nearest: {_finding(results, choice, misses[0])}.{more}'
    limit, case = misses[0].limit, misses[0].case
    if limit.metric in _FROM_THE_START and limit.years is None and limit.at_most:
        runs = results.runs(results.cases[case], choice.nearest)
        start = float((runs["depletion"][:, 0] < runs.limit).mean()) if len(runs.years) else 0
        if not limit.is_met(start):
            later = f"{limit} in {runs.years[len(runs.years) // 2]}:{runs.years[-1]}"
            yield (
                f"In {percent(start)} of replicates the stock is under its limit before any "
                f'strategy can act. To judge recovery, score later years, as in "{later}".'
            )


def _uncertainty(answer: Ranking, choice: Choice) -> Iterator[str]:
    if choice.settled:
        return
    results, replicates = answer.results, answer.results.scenario["replicates"]
    if replicates == 1:
        yield "One replicate is too few to tell. Run at least 100."
        return
    yield f"{replicates:,} replicates are too few to tell."
    if close := [lead.rival for lead in choice.leads if not lead.evidence.clear]:
        yield f"{_quoted(close)} may be as good."
    names = sorted(choice.unclear_limits, key=lambda name: name != choice.best)
    for name in names[:MOST_UNCERTAIN_LIMITS]:
        check = choice.unclear_limits[name]
        unseen = check.met and results.metrics[check.limit.metric].share and check.value in (0, 1)
        why = ", but a rare event may not have shown yet" if unseen else ""
        if math.isinf(check.evidence.needed):
            why = ", which leaves no margin for any number of replicates to confirm"
        outlook = "fail" if check.met else "pass"
        yield f'"{name}" may yet {outlook}: {_finding(results, choice, check)}{why}.'
    if names[MOST_UNCERTAIN_LIMITS:]:
        yield f"A limit is also in doubt for {_quoted(names[MOST_UNCERTAIN_LIMITS:])}."
    if needed := choice.replicates_needed:
        yield f"Roughly {needed:,} replicates are needed, if the values stay as they are."


def _cautions(answer: Ranking, choice: Choice) -> Iterator[str]:
    results, goal = answer.results, answer.objectives.goal
    for name, strategy in choice.strategies.items():
        case, worst = max(strategy.outcomes.items(), key=lambda each: each[1].failure_rate)
        failed = f"{percent(worst.failure_rate)} of its assessments failed"
        failed += _under(results, choice, case)
        if any(outcome.perfect for outcome in strategy.outcomes.values()):
            yield f'"{name}" has perfect information, so it is a yardstick and not a choice.'
            yield _benchmark(answer, strategy)
        elif not strategy.is_choice:
            yield (
                f'"{name}" is set aside: {failed}, so its results mostly show regulations that '
                "were left unchanged."
            )
        elif math.isnan(strategy.base.value):
            yield f'"{name}" is set aside: its {measure_name(results, goal)} could not be measured.'
        elif worst.failure_rate >= MANY_FAILURES and not strategy.misses:
            yield f'Take care with "{name}": {failed}.'
    for case in choice.positions if choice.best else ():
        checks = answer.outcomes[case, str(choice.best)].checks
        if case not in choice.required and not all(check.met for check in checks):
            yield (
                f'"{choice.best}" misses a limit under {_alternative(results, case)}, which it '
                "is not required to pass."
            )


def _benchmark(answer: Ranking, strategy: StrategyOutcomes) -> str:
    results, goal = answer.results, answer.objectives.goal
    passes = "misses a limit" if strategy.misses else "meets every limit"
    if math.isnan(strategy.base.value):
        return f"It {passes}."
    value = amount(results, goal, strategy.base.value)
    return f"It {passes}, and its {measure_name(results, goal)} is {value}."
