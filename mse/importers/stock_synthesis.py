"""The `stock-synthesis` importer."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from mse.importers.assessed_stock import AssessedFleet, AssessedIndex, AssessedStock
from mse.importers.imported import Imported
from mse.utils.arrays import Floats
from mse.utils.errors import InputError
from mse.utils.files import decode, read_bytes
from mse.utils.formatting import listed
from mse.utils.parsing import Table

MAX_BYTES = 2_000_000_000
NEEDED = (
    *("DEFINITIONS", "PARAMETERS", "DERIVED_QUANTITIES", "CATCH", "TIME_SERIES"),
    *("NUMBERS_AT_AGE", "CATCH_AT_AGE", "Biology_at_age_in_endyr"),
)
LAST = "SPR/YPR_Profile"  # in a run that has reference points
_HEADING = re.compile(r"^(?:([YN]) )?(\S+) +report:\d+.*$", re.MULTILINE)
_CUT_SHORT = "Copy it again, or let the run finish."


class Report:
    """A whole report of Stock Synthesis 3.30, as each section's lines of words."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        text = decode(read_bytes(path, MAX_BYTES), self.name)[0]
        text = re.sub(r"\r\n?", "\n", text).lstrip()
        version = re.match(r"#V(\d\.\d\d)[.\w]*", text)
        if version is None:
            raise self.error("does not begin with a version of Stock Synthesis, such as #V3.30.")
        self.version, headings = version[0][2:], list(_HEADING.finditer(text))
        if version[1] != "3.30" or (not headings and "DERIVED_QUANTITIES" in text):
            raise self.error(
                f"is from Stock Synthesis {self.version}. Only 3.30 is read, in the releases that "
                "number their report's sections. Run the model again in one of those."
            )
        self._text: dict[str, str] = {}
        for heading, after in zip(headings, [*headings[1:], None], strict=False):
            if not heading[1]:
                self._text.setdefault(heading[2], text[heading.end() : after and after.start()])
        if off := [each[2] for each in headings if each[1] == "N" and each[2] in NEEDED]:
            raise self.error(
                f"lacks {listed(off)}. Run it again with detailed output in starter.ss."
            )
        promised = {each[2] for each in headings if each[1] == "Y"}
        wanted = [*NEEDED, *[LAST] * (LAST in promised and "\nSSB_MSY " in text)]
        if missing := [each for each in wanted if each not in self._text]:
            raise self.error(f"is cut short: it ends before {missing[0]}. {_CUT_SHORT}")
        last_line = text.rpartition("\n")[2]
        if last_line.strip() and not last_line.startswith("#"):
            raise self.error(f"is cut short: it ends within a line. {_CUT_SHORT}")

    def error(self, problem: str) -> InputError:
        """Return an error that names the file."""
        return InputError(f"{self.name}: {problem}")

    def lines(self, section: str) -> list[list[str]]:
        """Return the words of each line of a section that has any."""
        return [
            words for line in self._text.get(section, "").split("\n") if (words := line.split())
        ]

    def value(self, section: str, *labels: str, column: int = 0) -> float | None:
        """Return the number after the first of some labels to be found in a column."""
        lines = self.lines(section)
        for label in labels:
            for words in lines:
                if words[column : column + 1] == [label]:
                    return float(words[column + 1])
        return None

    def table(self, section: str, *columns: str) -> pd.DataFrame:
        """Return the rows under the heading that has these columns. It is empty without one."""
        lines = self.lines(section)
        start = next((i for i, words in enumerate(lines) if set(columns) <= set(words)), None)
        if start is None:
            return pd.DataFrame(columns=list(columns))
        heading, rows = lines[start], []
        for words in lines[start + 1 :]:
            if words[0].startswith("#") or len(words) < len(heading) / 2:
                break
            rows.append([*words, *["_"] * len(heading)][: len(heading)])
        frame = pd.DataFrame(rows, columns=heading)
        return frame.loc[:, ~frame.columns.duplicated()].apply(_as_numbers)


def _as_numbers(column: "pd.Series[str]") -> "pd.Series[float] | pd.Series[str]":
    numbers = pd.to_numeric(column, errors="coerce")
    is_text = numbers.isna() & ~column.isin(["_", "NA", "nan", "-nan"])
    return column if is_text.any() or "name" in str(column.name).lower() else numbers


FILE = "report.sso"
NUMBERS, BIOMASS = 0, 1  # the units of an index of abundance
MOST_F = 10.0
_REFERENCE_POINTS = {
    "unfished_spawning": ("SSB_unfished", "SSB_Unfished", "SSB_Virgin"),
    "msy": ("Ret_Catch_MSY", "RetYield_MSY", "Dead_Catch_MSY", "TotYield_MSY"),
    "spawning_at_msy": ("SSB_MSY",),
}


@attrs.frozen
class StockSynthesis:
    """A run of Stock Synthesis 3.30: its folder, or its Report.sso."""

    def recognises(self, path: Path) -> bool:
        """Say whether a path is a report, or a folder that holds one."""
        return _report_in(path) is not None

    def read(self, path: Path) -> Imported:
        """Return the scenario that follows the run's history."""
        file = _report_in(path) or path
        report = Report(file)
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                return _Run(report).assessed(file.resolve().parent.name).imported()
        except (KeyError, IndexError, ValueError, TypeError) as error:
            raise report.error(
                f"has a table that is damaged, or that version {report.version} lays out in an "
                f"unknown way ({type(error).__name__}: {error}). Import its tables by age instead."
            ) from None


def _report_in(path: Path) -> Path | None:
    if path.is_dir():
        return next((each for each in sorted(path.iterdir()) if each.name.lower() == FILE), None)
    return path if path.suffix.lower() == ".sso" else None


class _Run:
    """A report's stock, with its sexes, areas, seasons and growth patterns added together."""

    def __init__(self, report: Report) -> None:
        self.report, self.approximated, self.left_out = report, list[str](), list[str]()
        self.years = np.arange(int(self._defined("Start_year")), int(self._defined("End_year")) + 1)
        every = report.table("NUMBERS_AT_AGE", "Morph", "Beg/Mid", "Era")
        self.january = every[(every["Beg/Mid"] == "B") & (every["Seas"] == 1)]
        self.virgin = self.january[self.january["Era"] == "VIRG"]
        self.seasons = self._defined("N_seasons")
        self.spawning_time = max((self._defined("Spawn_month", whole=False) - 1) / 12, 0)
        oldest = max(int(each) for each in every.columns if each.isdigit())
        # Our recruits arrive in January, and those of age 0 come from January's spawners.
        is_late = self.seasons > 1 or self.spawning_time > 0 or not self.virgin["0"].sum() > 0
        self.ages = np.arange(int(is_late), oldest + 1)
        self.columns = list(map(str, self.ages))
        self.unfished = self.virgin[self.columns].sum().to_numpy()
        self.numbers = self._by_year(self.january)
        self.m = -np.log(self.unfished[1:-1] / self.unfished[:-2])
        self.m = np.append(self.m, [math.log1p(self.unfished[-2] / self.unfished[-1])] * 2).round(5)
        fleets = report.table("DEFINITIONS", "Fleet", "fleet_type", "survey_units")
        self.index_units = dict(zip(fleets["Fleet"], fleets["survey_units"], strict=True))
        self.biology = report.table("Biology_at_age_in_endyr", "Morph", "int_Age", "Wt_Beg")

    def _defined(self, label: str, whole: bool = True) -> float:
        value = self.report.value("DEFINITIONS", f"{label}:")
        if value is None:
            raise KeyError(label)
        return int(value) if whole else value

    def _parameter(self, label: str) -> float | None:
        return self.report.value("PARAMETERS", label, column=1)

    def _by_year(self, rows: pd.DataFrame) -> Floats:
        sums = rows[rows["Era"] == "TIME"].groupby("Yr")[self.columns].sum()
        return np.asarray(sums.reindex(self.years, fill_value=0), np.float64)

    def _mean(self, column: str, season: int = 0) -> Floats:
        """Return a column of the biology by age, over all fish, in the middle season or another."""
        rows = self.biology[self.biology["Seas"] == (season or self.seasons // 2 + 1)]
        values = rows.pivot_table(column, "Morph", "int_Age", "mean")[self.ages]
        shares = self.virgin.groupby("Morph")[self.columns].sum().loc[values.index].to_numpy()
        return np.asarray((values.to_numpy() * shares).sum(axis=0) / shares.sum(axis=0))

    def assessed(self, name: str) -> AssessedStock:
        """Return the whole assessment."""
        series = self.report.table("TIME_SERIES", "Era", "SpawnBio")
        spawning = series[series["Era"] == "TIME"].groupby("Yr")["SpawnBio"].sum()
        points = {
            k: self.report.value("DERIVED_QUANTITIES", *v) for k, v in _REFERENCE_POINTS.items()
        }
        self._note_structure()
        return AssessedStock(
            title=f"{name}, from Stock Synthesis: which rule is the best?",
            years=self.years,
            ages=self.ages,
            numbers=self.numbers,
            schedules={
                "length": self._mean("Len_Mid"),
                "weight": self._mean("Wt_Beg", 1),
                "spawning": self._spawning(),
                "m": self.m,
            },
            settings=self._settings(),
            fleets=dict(self._fleets()),
            indices=list(self._indices()),
            catch_unit="t",
            spawning_biomass={int(year): float(spawning[year]) for year in self.years},
            reference_points={key: each for key, each in points.items() if each},
            approximated=self.approximated,
            left_out=self.left_out,
        )

    def _spawning(self) -> Floats:
        """Return the spawning output for each fish alive, males included."""
        column = "Mat_F_wtatage" if "Mat_F_wtatage" in self.biology else "Mat*Fecund"
        output = self._mean(column, int(self._defined("Spawn_seas")))
        ours = output @ (self.unfished * np.exp(-self.m * self.spawning_time))
        printed = self.report.value("DERIVED_QUANTITIES", "SSB_Virgin") or ours
        female = self._parameter("FracFemale_GP_1") or 0.5
        # A model of one sex may count only the female share of its spawners.
        is_shared = self.virgin["Sex"].nunique() == 1 and abs(printed / ours / female - 1) < 0.03
        return output * female if is_shared else output

    def _settings(self) -> Table:
        spread = float(np.average(self._mean("SD_Mid") / self._mean("Len_Mid")))
        settings: Table = {"plus_group": True, "r0": float(self.unfished[0])}
        steepness = self._parameter("SR_BH_steep") or self._parameter("SR_BH_flat_steep")
        if (beta := self._parameter("SR_Ricker_beta")) and not self._parameter("SR_RkrPower_gamma"):
            settings["stock_recruit"], steepness = "ricker", math.exp(0.8 * beta) / 5
        elif self._parameter("SR_SCAA_null") is not None:
            steepness = 1.0
        if steepness is None:
            labels = [e[1] for e in self.report.lines("PARAMETERS") if e[1:] and e[1][:3] == "SR_"]
            raise self.report.error(
                f"has a stock-recruit curve that is neither Beverton-Holt's nor Ricker's "
                f"({listed(labels)}). Its reference points would be wrong here."
            )
        settings |= {"steepness": steepness, "sigma_r": self._parameter("SR_sigmaR") or 0.0}
        if (correlation := self._parameter("SR_autocorr") or 0.0) > 0:
            settings["autocorrelation"] = correlation
            self.approximated.append("The first new year class does not follow on from the last.")
        if self.spawning_time:
            settings["spawning_time"] = round(self.spawning_time, 4)
        return settings | {"cv_linf": round(min(spread, 0.25), 3)}

    def _fleets(self) -> Iterator[tuple[str, AssessedFleet]]:
        """Yield each fleet. Its F is that which kills its catch at age in one yearly step."""
        catches = self.report.table("CATCH", "Fleet_Name", "ret_bio")
        catches = catches[pd.to_numeric(catches["Yr"], errors="coerce").isin(self.years)]
        names = dict(zip(catches["Fleet"], catches["Fleet_Name"], strict=True))
        killed = self.report.table("CATCH_AT_AGE", "Fleet", "Era")
        released = self.report.table("DISCARD_AT_AGE", "Fleet", "Type", "Era")
        dead = {number: self._by_year(killed[killed["Fleet"] == number]) for number in names}
        total = np.sum(list(dead.values()), axis=0)
        per_fish = np.nan_to_num(baranov_f(total, self.numbers, self.m) / total, posinf=0)
        for number, name in names.items():
            if not dead[number].any():
                self.left_out.append(f"The fleet {name}, which caught nothing.")
                continue
            own, discarded, dying = released[released["Fleet"] == number], 0 * total, 0.0
            if len(own):
                caught, kept = (self._by_year(own[own["Type"] == e]) for e in ("sel", "ret"))
                discarded = np.clip(dead[number] - kept, 0, None)
                discarded[discarded < 1e-5 * dead[number]] = 0  # what rounding leaves
                if len(rows := np.flatnonzero(discarded.any(axis=1))):
                    dying = min(discarded[rows[-1]].sum() / (caught - kept)[rows[-1]].sum(), 1)
            landings = catches[catches["Fleet"] == number]
            by_year = landings.groupby(landings["Yr"].astype(int))["ret_bio"].sum()
            weight = self._mean(f"RetWt:_{number}")
            yield (
                name,
                AssessedFleet(
                    landed=(dead[number] - discarded) * per_fish,
                    discarded=discarded * per_fish,
                    weight=np.where(weight > 0, weight, self._mean("Wt_Mid")),
                    catch=by_year.reindex(self.years, fill_value=0).to_numpy(),
                    release_mortality=float(f"{dying:.3g}"),
                ),
            )

    def _indices(self) -> Iterator[AssessedIndex]:
        every = self.report.table("INDEX_2", "Fleet_name", "Yr", "Obs", "SE", "Time", "Use")
        gears = self.report.table("AGE_SELEX", "Factor", "Fleet", "Yr")
        gears = gears[(gears["Factor"] == "Asel2") & (gears["Yr"] == self.years[-1])]
        for name, rows in every.groupby("Fleet_name", sort=False):
            number, used = (
                rows["Fleet"].iloc[0],
                rows[(rows["Use"] > 0) & rows["Yr"].isin(self.years)],
            )
            if self.index_units[number] not in (NUMBERS, BIOMASS) or not len(used):
                self.left_out.append(f"The series {name}, which is unused or is not of abundance.")
                continue
            if used["Yr"].duplicated().any():
                self.approximated.append(f"{name} has several values a year, which are averaged.")
            means = used.groupby("Yr")[["Obs", "SE"]].mean()
            own = gears[gears["Fleet"] == number]
            yield AssessedIndex(
                name=str(name),
                values={
                    int(year): (value, round(math.sqrt(math.expm1(min(error, 2) ** 2)), 4))
                    for year, value, error in means.itertuples()
                },
                selectivity=own[self.columns].mean().to_numpy() if len(own) else None,
                in_numbers=self.index_units[number] == NUMBERS,
                timing=float((used["Time"] % 1).mean()),
            )

    def _note_structure(self) -> None:
        notes, virgin = self.approximated, self.virgin
        if virgin["Sex"].nunique() > 1:
            notes.append(
                "The two sexes are one stock, with their mean size and M. Spawning output is for "
                "each fish alive, at the unfished share of females."
            )
        if (count := virgin["Area"].nunique()) > 1:
            notes.append(f"The {count} areas are one, and every fleet fishes all of it.")
        if (count := len(virgin.groupby(["Bio_Pattern", "Settlement", "Platoon"]))) > 1:
            notes.append(f"The {count} growth patterns, settlements or platoons are averaged.")
        if self.seasons > 1:
            notes.append(f"The {self.seasons} seasons are one year, whose F gives the same catch.")
        if self.ages[0]:
            notes.append("Fish recruit at age 1, so any catch of age 0 is missing from the F.")
        changes = self.report.table("MGparm_By_Year_after_adjustments", "Yr")
        changes = changes[changes["Yr"].isin(self.years)].drop(
            columns=["Yr", "Change?"], errors="ignore"
        )
        varying = [str(name) for name, each in changes.items() if each.nunique() > 1]
        if self.report.value("DEFINITIONS", "Empirical_wt_at_age(0,1):"):
            varying.append("weight at age")
        if varying:
            notes.append(
                f"Biology changes over time ({listed(varying)}). Every year has the unfished M "
                "and the last year's sizes."
            )
        if any(
            each[1:2] and each[1].startswith("SR_regime_")
            for each in self.report.lines("PARAMETERS")
        ):
            notes.append("The history has its recruitment regimes, and the managed years none.")
        self.left_out += [
            "The length and age samples, and any data on discards, mean size or tags.",
            "The forecast and its control rule.",
        ]


def baranov_f(catch: Floats, numbers: Floats, m: Floats) -> Floats:
    """Return the F that kills each catch, by bisection."""
    low, high = np.zeros(catch.shape), np.full(catch.shape, MOST_F)
    for _ in range(50):
        f = (low + high) / 2
        is_short = numbers * f / (f + m) * -np.expm1(-f - m) < catch
        low, high = np.where(is_short, f, low), np.where(is_short, high, f)
    return low
