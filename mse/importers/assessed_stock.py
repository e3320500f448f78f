"""Any age-structured assessment in one form, and the scenario that follows its history."""

import math
import re
from collections.abc import Iterator

import attrs
import numpy as np
import pandas as pd

from mse.biology.fishery import Fishery
from mse.conditioning.assessed_history import FATES, as_gear
from mse.importers.imported import Imported
from mse.utils.arrays import Floats, Ints
from mse.utils.formatting import listed
from mse.utils.parsing import Table

RECENT = 3  # years whose fishing gives each fleet's gear and share under management
CURRENT = 5  # years within which an index must have a value, to be continued
CHANGED = 0.1  # the difference in selectivity at some age that is worth a remark


@attrs.frozen(eq=False, kw_only=True)
class AssessedFleet:
    """The F of landings and of dead discards by year and age, and a landed fish's weight."""

    landed: Floats
    discarded: Floats
    weight: Floats
    catch: Floats
    release_mortality: float = 0.0


@attrs.frozen(eq=False, kw_only=True)
class AssessedIndex:
    """An index's value and CV by year. `selectivity` is by age, where it is known."""

    name: str
    values: dict[int, tuple[float, float]]
    selectivity: Floats | None = None
    in_numbers: bool = False
    timing: float = 0.5


@attrs.define(eq=False, kw_only=True)
class AssessedStock:
    """An assessment. `schedules` are columns of stock.at_age, and `settings` keys of [stock]."""

    title: str
    years: Ints
    ages: Ints
    numbers: Floats
    schedules: dict[str, Floats]
    settings: Table
    fleets: dict[str, AssessedFleet]
    indices: list[AssessedIndex]
    catch_unit: str
    spawning_biomass: dict[int, float]
    reference_points: dict[str, float]
    approximated: list[str]
    left_out: list[str]

    def imported(self) -> Imported:
        """Return the scenario and its files."""
        tables = {"stock.csv": pd.DataFrame({"age": self.ages} | self.schedules)}
        tables["numbers.csv"] = self._by_year(self.numbers)
        tables["f.csv"] = pd.concat(self._f_rows())
        fleets, notes = self._fleets(tables), [*self.approximated, *self._gear_notes()]
        tables["catches.csv"] = pd.concat(self._catch_rows())
        data: Table = {"files": ["catches.csv"]}
        monitoring: Table = {}
        if self.indices:
            tables["indices.csv"] = self._index_table()
            data["files"].append("indices.csv")
            monitoring, sources = self._continued(notes)
            data |= sources
        highest = np.sum([e.landed + e.discarded for e in self.fleets.values()], axis=0).max()
        fishery: Table = {"history": {"numbers": "numbers.csv", "f_at_age": "f.csv"}}
        if 2 * highest > Fishery().max_f:
            fishery["max_f"] = min(math.ceil(2 * highest), 20)
        scenario: Table = {
            "title": self.title,
            "data": data,
            "stock": {"at_age": "stock.csv"} | self.settings,
            "operating_model": {"step": "year"},
            "fishery": fishery | (next(iter(fleets.values())) if len(fleets) == 1 else {}),
            "fleets": fleets if len(fleets) > 1 else {},
            "metrics": {"depletion": "spawning"},
            "monitoring": monitoring,
        }
        return Imported(
            scenario=scenario,
            tables=tables,
            comments=self._comments(),
            carried=list(self._carried()),
            approximated=notes,
            left_out=[
                *self.left_out,
                "The uncertainty of the estimates: every replicate has the same history. Import "
                "several runs, as alternative truths, to cover it.",
            ],
            spawning_biomass=self.spawning_biomass,
            reference_points=self.reference_points,
        )

    def _by_year(self, values: Floats, **labels: str) -> pd.DataFrame:
        cells = dict(zip(map(str, self.ages), values.T, strict=True))
        return pd.DataFrame({"year": self.years} | labels | cells)

    def _f_rows(self) -> Iterator[pd.DataFrame]:
        for name, fleet in self.fleets.items():
            yield self._by_year(fleet.landed, fleet=name, fate=FATES[0])
            if fleet.discarded.any():
                yield self._by_year(fleet.discarded, fleet=name, fate=FATES[1])

    def _catch_rows(self) -> Iterator[pd.DataFrame]:
        heading = f"catch ({self.catch_unit})" if self.catch_unit else "catch"
        for name, fleet in self.fleets.items():
            whose = {"fleet": name} if len(self.fleets) > 1 else {}
            yield pd.DataFrame({"year": self.years} | whose | {heading: fleet.catch})

    def _recent(self, fleet: AssessedFleet) -> tuple[float, Floats, Floats]:
        """Return a fleet's recent F, and its gear in the last years that it fished."""
        rows = np.flatnonzero((fleet.landed + fleet.discarded).any(axis=1))[-RECENT:]
        latest, fished = (
            as_gear(fleet.landed[e].mean(0), fleet.discarded[e].mean(0), fleet.release_mortality)
            for e in (slice(-RECENT, None), rows)
        )
        return latest[0], *(latest if latest[0] else fished)[1:]

    def _fleets(self, tables: dict[str, pd.DataFrame]) -> Table:
        recent, found = {name: self._recent(each) for name, each in self.fleets.items()}, {}
        total = sum(each[0] for each in recent.values())
        for number, (name, fleet) in enumerate(self.fleets.items(), 1):
            f, selectivity, retention = recent[name]
            file = f"gear-{number}-{'-'.join(re.findall('[A-Za-z0-9]+', name))[:40]}.csv"
            columns = {"selectivity": selectivity, "retention": retention, "weight": fleet.weight}
            tables[file] = pd.DataFrame({"age": self.ages} | columns)
            found[name] = {"at_age": file, "release_mortality": fleet.release_mortality}
            if len(self.fleets) > 1:
                found[name]["share"] = round(f / total if total else 1 / len(recent), 5)
        return found

    def _gear_notes(self) -> Iterator[str]:
        changing = []
        for name, fleet in self.fleets.items():
            _, selectivity, retention = self._recent(fleet)
            shapes = [e / e.max() for e in (selectivity * retention, *fleet.landed) if e.any()]
            changing += [name] * bool(shapes and np.ptp(shapes, axis=0).max() > CHANGED)
        if changing:
            yield (
                f"The selectivity of {listed(changing)} changes. The history has each year's, and "
                f"the managed years the mean of the last {RECENT}."
            )
        yield (
            "Selectivity and retention are by age. A new size limit acts on top of them, so it can "
            "be raised and not lowered."
        )

    def _main_index(self) -> AssessedIndex:
        """Return the longest index, among those that are still running and are not of recruits."""

        def merit(index: AssessedIndex) -> tuple[bool, bool, int]:
            has_adults = index.selectivity is None or index.selectivity[2:].max(initial=0) > 0.1
            return max(index.values) > self.years[-1] - CURRENT, has_adults, len(index.values)

        return max(self.indices, key=merit)

    def _index_table(self) -> pd.DataFrame:
        main = self._main_index()
        ordered = [main, *(each for each in self.indices if each is not main)]
        rows = [(year, e.name, *each) for e in ordered for year, each in e.values.items()]
        return pd.DataFrame(rows, columns=["year", "source", "index", "index cv"])

    def _continued(self, notes: list[str]) -> tuple[Table, Table]:
        """Return the monitoring that continues the main index, and what [data] says of it."""
        main = self._main_index()
        cvs = [cv for _, cv in list(main.values.values())[-CURRENT:] if cv > 0]
        source: Table = {"measures": "numbers" if main.in_numbers else "weight"}
        source["timing"] = round(min(main.timing, 0.99), 2)
        what = "the fish that the fleets can keep"
        if main.selectivity is not None and main.selectivity.any():
            rising = np.maximum.accumulate(main.selectivity / main.selectivity.max())
            lengths = self.schedules["length"]
            half, most = (
                float(np.interp(share, rising[:row], lengths[:row]))
                for share in (0.5, 0.95)
                if (row := int(np.argmax(rising >= share)) + 1)
            )
            gear = {"sl50": half, "sl95": most} if most > 1.01 * half else {"lc": half}
            source["selectivity"] = {key: float(f"{each:.4g}") for key, each in gear.items()}
            what = "the fish above a length at which its selectivity rises, with no dome"
        others = [each.name for each in self.indices if each is not main]
        notes.append(
            f"The index {main.name} goes on every year, as one of {what}."
            + (
                f" {listed(others)} stop{'s' * (len(others) == 1)} with the history."
                if others
                else ""
            )
        )
        monitoring = {"index": {"use": "index", "cv": round(float(np.mean(cvs or [0.2])), 2)}}
        return monitoring, {"sources": {main.name: source}}

    def _comments(self) -> dict[str, str]:
        comments = {
            "data.files": "what the strategies see of the past",
            "stock.at_age": "length, weight, spawning output and M",
            "stock.r0": f"unfished recruits of age {self.ages[0]}, in the source's unit",
            "operating_model.step": "as in the assessment",
            "fishery.history.numbers": "the first year's numbers, and each year's recruits",
            "fishery.history.f_at_age": "each fleet's F; nothing is fitted",
        }
        for name, fleet in self.fleets.items():
            table = f"fleets.{name}" if len(self.fleets) > 1 else "fishery"
            comments[f"{table}.share"] = f"of F in the last {RECENT} years"
            if not fleet.discarded.any():
                comments[f"{table}.release_mortality"] = "SET THIS before you test a size limit"
        return comments

    def _carried(self) -> Iterator[str]:
        plus = "+" * self.settings["plus_group"]
        yield f"M, weight and spawning output at ages {self.ages[0]} to {self.ages[-1]}{plus}."
        yield (
            f"The numbers at age in {self.years[0]}, and every year class to {self.years[-1]}. "
            f"Later ones follow the stock-recruit curve, with steepness "
            f"{self.settings['steepness']:.3g} and sigma_r {self.settings['sigma_r']:.3g}."
        )
        yield f"Each year's F at age and landings, of {listed(list(self.fleets), most=50)}."
        if discarding := [name for name, each in self.fleets.items() if each.discarded.any()]:
            yield f"The dead discards of {listed(discarding, most=50)}."
        if self.indices:
            names = [each.name for each in self.indices]
            yield f"The values and errors of {listed(names, most=50)}."
