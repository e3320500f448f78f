"""What each of a survey's rows stands for: which tow or visit it is from, and with what effort."""

import re

import numpy as np
import pandas as pd

from mse.data_files.roles import named_columns
from mse.data_files.row_selection import check_raising, is_incomparable, keep_or_pool
from mse.data_files.survey.columns import (
    SurveyFile,
    is_about_fish,
    is_numeric,
    is_tow,
    is_visit,
    listed,
)
from mse.data_files.totals import grouped, total_records
from mse.data_files.vocabulary import qualifiers_of
from mse.file_formats.cells import as_text, quoted
from mse.file_formats.headers import bare_key, tokens
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError
from mse.utils.arrays import Ints

_RATE = re.compile(r"cpue|density|/|\bper\b", re.IGNORECASE)
_OBSERVERS = {"diver", "observer", "pass", "sampler", "counter"}


def standardise(file: SurveyFile, options: ReadOptions) -> str:
    """Give each row the `scale` that makes its fish a density, and return that density's unit.

    A station's value is the mean over its visits of the fish for each unit of effort.
    """
    data, pooled = file.data, named_columns(file.table, options.pooled)
    apart = _tell_tows_apart(file, pooled)
    stations = _keys(data, "year", "stratum", "cell", "station")
    visits = grouped(stations, *(_days(file, each) for each in apart))
    times = pd.Series(visits).groupby(stations).transform("nunique").to_numpy()
    for column in apart:
        if column in file.unused:
            file.use(column, "tells tows or visits apart")
    if (times > 1).any():
        again = len(np.unique(stations[times > 1]))
        file.note(f"{again:,} places were visited more than once, and each has its visits' mean.")
    fish = grouped(visits, _keys(data, "species", "length"))
    labels = [each for each in file.unused if not is_numeric(file.table, each)]
    if "count" in file.columns or "length" not in file.columns:
        totals = total_records(
            file.table, labels, np.arange(len(data)), fish, data["count"].to_numpy()
        )
        data.loc[totals, "counted"] = False
    data.loc[~data["counted"], [each for each in ("count", "weight") if each in data]] = 0.0
    factors = _raising_factors(file, options)
    _account_for_the_rest(file, options, pooled, fish if "count" in file.columns else visits)
    _count_weights_once(file, grouped(visits, _keys(data, "species")))
    amount = file.columns.get("count") or file.columns.get("weight", "")
    weighed = amount == file.columns.get("weight") and "length" not in file.columns
    if qualifiers_of(amount).kind == "weight" and not weighed and "count" in file.columns:
        if data["length"].notna().any():
            raise QuestionError(
                f"{file.name}: {quoted(amount)} is a weight, which gives no mean length.",
                PossibleAnswer.of("to estimate only its density", {"columns.length": False}),
            )
        weighed = True
    what = quoted(amount) if weighed or _RATE.search(amount) else "fish of all lengths"
    effort = file.columns.get("effort")
    data["scale"] = factors / times
    if effort and _RATE.search(amount) and "effort" not in (options.columns or {}):
        file.note(f"{quoted(amount)} is a rate already, so it is not divided by {quoted(effort)}.")
    elif effort:
        _refuse_mixed_rates(file)
        data["scale"] /= _effort(file, visits, effort)
        return f"{what} per unit of {quoted(effort)}"
    return what if _RATE.search(amount) else f"{what} per station (per cell, without stations)"


def _raising_factors(file: SurveyFile, options: ReadOptions) -> "pd.Series[float] | float":
    """Return the fish that each one of a row stands for."""
    amounts = [file.columns.get(each, "") for each in ("count", "weight")]
    if "raising_factor" not in file.columns:
        if not any(qualifiers_of(each).raised or _RATE.search(each) for each in amounts):
            check_raising(file.table, file.unused, options)
        return 1.0
    if all(amounts):
        raise QuestionError(
            f"{file.name}: {quoted(amounts[1])} may be of the whole catch, or of those measured.",
            PossibleAnswer.of("to raise only the counts", {"columns.weight": False}),
        )
    factors = file.data["raising_factor"]
    problem = "these fish need a raising factor: 1 if all were measured."
    file.refuse((file.data["count"] > 0) & ~(factors > 0), problem)
    return factors.fillna(1.0)


def _keys(data: pd.DataFrame, *names: str) -> Ints:
    present = [pd.factorize(data[each])[0] for each in names if each in data]
    return grouped(np.zeros(len(data), np.int64), *present)


def _days(file: SurveyFile, column: str) -> Ints:
    """Return a column's labels without any time of day, which may differ from fish to fish."""
    values, places = file.table.distinct(column)
    days = [re.sub(r"[ T]\d\d?:\d\d.*", "", as_text(each)).casefold() for each in values]
    return np.asarray(pd.factorize(np.array(days, dtype=object))[0][places], dtype=np.int64)


def _tell_tows_apart(file: SurveyFile, pooled: list[str]) -> list[str]:
    """Make each vessel's tows of each day cells of their own. Return the columns of visits."""
    data, columns = file.data, file.columns
    apart = [each for each in file.unused if is_visit(each) or is_tow(each)]
    apart += [columns[each] for each in ("year", "visit") if each in columns]
    apart = [each for each in apart if each not in pooled]
    if is_tow(columns.get("cell", "")):
        keys = [_days(file, each) for each in apart]
        tows = grouped(_keys(data, "cell"), *keys).astype(str)
        if bare_key(columns.get("station", "")).startswith("station"):
            # A trawl survey's tows are made at its stations.
            data["cell"], data["station"] = data["station"], tows
        else:
            data["cell"] = tows
    return apart


def _account_for_the_rest(
    file: SurveyFile, options: ReadOptions, pooled: list[str], groups: Ints
) -> None:
    """Ask about each unused column that makes samples unlike, or divides rows that would add."""
    table, counted = file.table, file.data["counted"].to_numpy()
    for column in file.unused:
        values, places = table.distinct(column)
        codes = places[counted]
        if column in pooled or len(set(codes[:100_000].tolist())) < 2 or is_about_fish(column):
            continue
        names = [as_text(each) for each in values]
        answers = keep_or_pool(column, names, options)
        is_effort = bool({"swept", "duration", "effort", "distance"} & set(tokens(column)))
        if is_effort and (
            "effort" in file.columns or _RATE.search(" ".join(file.columns.values()))
        ):
            continue
        if is_effort:
            answers = [
                PossibleAnswer.of("if it is the effort", {"columns.effort": column}),
                answers[-1],
            ]
        elif not is_incomparable(column) or "type" in tokens(column):
            # Habitat type or depth describes a sample. It matters only if it divides one.
            is_observer = bool(_OBSERVERS & set(tokens(column)))
            if is_numeric(file.table, column) and not is_observer and len(values) > 12:
                continue
            is_one_fish = "count" not in file.columns and "length" in file.columns
            may_be_species = "species" not in file.columns and not is_numeric(file.table, column)
            if is_one_fish and not (is_observer or may_be_species):
                continue
            if grouped(groups[counted], codes).max() == grouped(groups[counted]).max():
                continue
            answers = [
                PossibleAnswer.of("to average over it", {"columns.visit": column}),
                answers[-1],
            ]
            if may_be_species and not is_observer:
                answers.insert(
                    0, PossibleAnswer.of("if it is the species", {"columns.species": column})
                )
        problem = f"its rows differ in {quoted(column)} ({listed(names[:4])})."
        raise QuestionError(f"{file.name}: {problem}", *answers)


def _count_weights_once(file: SurveyFile, catches: Ints) -> None:
    """Where a catch's whole weight is repeated on the row of each length, keep it on the first."""
    data = file.data
    if "weight" not in data or "count" not in file.columns:
        return
    weights = data["weight"].where(data["count"] > 0).groupby(catches)
    if (weights.count() > 1).any() and (weights.nunique() <= 1).all():
        data.loc[(weights.cumcount() > 0).to_numpy(), "weight"] = 0.0
        file.note(f"{quoted(file.columns['weight'])} is repeated within a catch, and counts once.")


def _refuse_mixed_rates(file: SurveyFile) -> None:
    if "count" in file.columns and _RATE.search(weight := file.columns.get("weight", "")):
        raise QuestionError(
            f"{file.name}: {quoted(weight)} is a rate already, and the counts are not.",
            PossibleAnswer.of("to use the counts", {"columns.weight": False}),
            PossibleAnswer.of("to use the weights", {"columns.count": False}),
        )


def _effort(file: SurveyFile, visits: Ints, column: str) -> "pd.Series[float]":
    efforts = file.data["effort"].groupby(visits)
    least, most = efforts.transform("min"), efforts.transform("max")
    problem = f"{quoted(column)} must be above 0 for every sample. Delete one that was not made."
    file.refuse(~(least > 0), problem)
    problem = f"{quoted(column)} differs within one sample. Add a column that tells them apart."
    file.refuse(most > least * (1 + 1e-6), problem)
    return least
