"""The `stock-synthesis` importer.

`Report` finds the sections and tables of a Report.sso. `_Run` adds its sexes, areas, seasons and
growth patterns together into one `AssessedStock`.
"""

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
# In the list of contents, a section's heading follows a Y if it was written, and an N if not.
_HEADING = re.compile(r"^(?:(?P<written>[YN]) )?(?P<section>\S+) +report:\d+.*$", re.MULTILINE)
_CUT_SHORT = "Copy it again, or let the run finish."
FILE = "report.sso"
# The units of an index of abundance.
NUMBERS = 0
BIOMASS = 1
MOST_F = 10.0
# The labels of each reference point, best first.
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
        return next((file for file in sorted(path.iterdir()) if file.name.lower() == FILE), None)
    return path if path.suffix.lower() == ".sso" else None


class Report:
    """A whole report of Stock Synthesis 3.30, as each section's lines of words."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        text, _ = decode(read_bytes(path, MAX_BYTES), self.name)
        text = text.lstrip()
        version = re.match(r"#V(\d\.\d\d)[.\w]*", text)
        if version is None:
            raise self.error("does not begin with a version of Stock Synthesis, such as #V3.30.")
        self.version = version[0].removeprefix("#V")
        headings = list(_HEADING.finditer(text))
        if version[1] != "3.30" or (not headings and "DERIVED_QUANTITIES" in text):
            raise self.error(
                f"is from Stock Synthesis {self.version}. Only 3.30 is read, in the releases that "
                "number their report's sections. Run the model again in one of those."
            )

        self._sections: dict[str, str] = {}
        ends = [heading.start() for heading in headings[1:]] + [len(text)]
        for heading, end in zip(headings, ends, strict=False):
            if not heading["written"]:
                self._sections.setdefault(heading["section"], text[heading.end() : end])
        self._check_complete(text, headings)

    def _check_complete(self, text: str, headings: list[re.Match[str]]) -> None:
        switched_off = [
            heading["section"]
            for heading in headings
            if heading["written"] == "N" and heading["section"] in NEEDED
        ]
        if switched_off:
            raise self.error(
                f"lacks {listed(switched_off)}. Run it again with detailed output in starter.ss."
            )
        promised = {heading["section"] for heading in headings if heading["written"] == "Y"}
        wanted = list(NEEDED)
        if LAST in promised and "\nSSB_MSY " in text:
            wanted.append(LAST)
        for section in wanted:
            if section not in self._sections:
                raise self.error(f"is cut short: it ends before {section}. {_CUT_SHORT}")
        last_line = text.rpartition("\n")[2]
        if last_line.strip() and not last_line.startswith("#"):
            raise self.error(f"is cut short: it ends within a line. {_CUT_SHORT}")

    def error(self, problem: str) -> InputError:
        """Return an error that names the file."""
        return InputError(f"{self.name}: {problem}")

    def lines(self, section: str) -> list[list[str]]:
        """Return the words of each line of a section that has any."""
        lines = (line.split() for line in self._sections.get(section, "").split("\n"))
        return [words for words in lines if words]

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
        heading = lines[start]
        rows = []
        for words in lines[start + 1 :]:
            if words[0].startswith("#") or len(words) < len(heading) / 2:
                break
            blanks = ["_"] * (len(heading) - len(words))
            rows.append(words[: len(heading)] + blanks)
        frame = pd.DataFrame(rows, columns=heading)
        return frame.loc[:, ~frame.columns.duplicated()].apply(_as_numbers)


def _as_numbers(column: "pd.Series[str]") -> "pd.Series[float] | pd.Series[str]":
    """Return a column as numbers, unless it has any text or holds names."""
    numbers = pd.to_numeric(column, errors="coerce")
    is_text = numbers.isna() & ~column.isin(["_", "NA", "nan", "-nan"])
    return column if is_text.any() or "name" in str(column.name).lower() else numbers


class _Run:
    """A report's stock, with its sexes, areas, seasons and growth patterns added together."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self.approximated: list[str] = []
        self.left_out: list[str] = []
        self.years = np.arange(int(self._defined("Start_year")), int(self._defined("End_year")) + 1)
        numbers = report.table("NUMBERS_AT_AGE", "Morph", "Beg/Mid", "Era")
        january = numbers[(numbers["Beg/Mid"] == "B") & (numbers["Seas"] == 1)]
        self.virgin = january[january["Era"] == "VIRG"]
        self.seasons = int(self._defined("N_seasons"))
        self.spawning_time = max((self._defined("Spawn_month") - 1) / 12, 0)

        oldest = max(int(column) for column in numbers.columns if column.isdigit())
        # Our recruits arrive in January, and those of age 0 come from January's spawners.
        is_late = self.seasons > 1 or self.spawning_time > 0 or not self.virgin["0"].sum() > 0
        youngest = 1 if is_late else 0
        self.ages = np.arange(youngest, oldest + 1)
        self.age_columns = list(map(str, self.ages))
        self.unfished = self.virgin[self.age_columns].sum().to_numpy()
        self.numbers = self._by_year(january)
        self.m = _natural_mortality(self.unfished)

        fleets = report.table("DEFINITIONS", "Fleet", "fleet_type", "survey_units")
        self.index_units = dict(zip(fleets["Fleet"], fleets["survey_units"], strict=True))
        self.biology = report.table("Biology_at_age_in_endyr", "Morph", "int_Age", "Wt_Beg")

    def _defined(self, label: str) -> float:
        value = self.report.value("DEFINITIONS", f"{label}:")
        if value is None:
            raise KeyError(label)
        return value

    def _parameter(self, label: str) -> float | None:
        return self.report.value("PARAMETERS", label, column=1)

    def _parameter_labels(self) -> list[str]:
        return [words[1] for words in self.report.lines("PARAMETERS") if len(words) > 1]

    def _by_year(self, rows: pd.DataFrame) -> Floats:
        """Return the sum of some rows of a table by age, for each year of the history."""
        sums = rows[rows["Era"] == "TIME"].groupby("Yr")[self.age_columns].sum()
        return np.asarray(sums.reindex(self.years, fill_value=0), np.float64)

    def _mean(self, column: str, season: int = 0) -> Floats:
        """Return a column of the biology by age, over all fish, in the middle season or another."""
        rows = self.biology[self.biology["Seas"] == (season or self.seasons // 2 + 1)]
        values = rows.pivot_table(column, "Morph", "int_Age", "mean")[self.ages]
        shares = self.virgin.groupby("Morph")[self.age_columns].sum().loc[values.index].to_numpy()
        return np.asarray((values.to_numpy() * shares).sum(axis=0) / shares.sum(axis=0))

    def assessed(self, name: str) -> AssessedStock:
        """Return the whole assessment."""
        series = self.report.table("TIME_SERIES", "Era", "SpawnBio")
        spawning = series[series["Era"] == "TIME"].groupby("Yr")["SpawnBio"].sum()
        points = {
            key: self.report.value("DERIVED_QUANTITIES", *labels)
            for key, labels in _REFERENCE_POINTS.items()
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
            fleets=self._fleets(),
            indices=list(self._indices()),
            catch_unit="t",
            spawning_biomass={int(year): float(spawning[year]) for year in self.years},
            reference_points={key: value for key, value in points.items() if value},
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
        """Return the keys of [stock]."""
        length_cv = float(np.average(self._mean("SD_Mid") / self._mean("Len_Mid")))
        settings: Table = {"plus_group": True, "r0": float(self.unfished[0])}
        steepness = self._parameter("SR_BH_steep") or self._parameter("SR_BH_flat_steep")
        ricker_beta = self._parameter("SR_Ricker_beta")
        if ricker_beta and not self._parameter("SR_RkrPower_gamma"):
            settings["stock_recruit"] = "ricker"
            # R/R0 = s exp(beta (1 - s)), at a fifth of the unfished spawning biomass.
            steepness = math.exp(0.8 * ricker_beta) / 5
        elif self._parameter("SR_SCAA_null") is not None:
            steepness = 1.0  # recruitment does not depend on the spawners
        if steepness is None:
            labels = [label for label in self._parameter_labels() if label.startswith("SR_")]
            raise self.report.error(
                f"has a stock-recruit curve that is neither Beverton-Holt's nor Ricker's "
                f"({listed(labels)}). Its reference points would be wrong here."
            )
        settings |= {"steepness": steepness, "sigma_r": self._parameter("SR_sigmaR") or 0.0}
        correlation = self._parameter("SR_autocorr") or 0.0
        if correlation > 0:
            settings["autocorrelation"] = correlation
            self.approximated.append("The first new year class does not follow on from the last.")
        if self.spawning_time:
            settings["spawning_time"] = round(self.spawning_time, 4)
        return settings | {"cv_linf": round(min(length_cv, 0.25), 3)}

    def _fleets(self) -> dict[str, AssessedFleet]:
        """Return each fleet. Its F is that which kills its catch at age in one yearly step."""
        catches = self.report.table("CATCH", "Fleet_Name", "ret_bio")
        catches = catches[pd.to_numeric(catches["Yr"], errors="coerce").isin(self.years)]
        names = dict(zip(catches["Fleet"], catches["Fleet_Name"], strict=True))
        killed = self.report.table("CATCH_AT_AGE", "Fleet", "Era")
        discards = self.report.table("DISCARD_AT_AGE", "Fleet", "Type", "Era")
        dead = {number: self._by_year(killed[killed["Fleet"] == number]) for number in names}
        # The total F at each age is shared out in proportion to the fish killed.
        all_dead = np.sum(list(dead.values()), axis=0)
        f_per_fish = np.nan_to_num(baranov_f(all_dead, self.numbers, self.m) / all_dead, posinf=0)

        fleets = {}
        for number, name in names.items():
            if not dead[number].any():
                self.left_out.append(f"The fleet {name}, which caught nothing.")
                continue
            fleet_discards = discards[discards["Fleet"] == number]
            discarded, release_mortality = self._dead_discards(dead[number], fleet_discards)
            landings = catches[catches["Fleet"] == number]
            landings_by_year = landings.groupby(landings["Yr"].astype(int))["ret_bio"].sum()
            weight = self._mean(f"RetWt:_{number}")
            fleets[name] = AssessedFleet(
                landed=(dead[number] - discarded) * f_per_fish,
                discarded=discarded * f_per_fish,
                weight=np.where(weight > 0, weight, self._mean("Wt_Mid")),
                catch=landings_by_year.reindex(self.years, fill_value=0).to_numpy(),
                release_mortality=float(f"{release_mortality:.3g}"),
            )
        return fleets

    def _dead_discards(self, dead: Floats, rows: pd.DataFrame) -> tuple[Floats, float]:
        """Return a fleet's dead discards by year and age, and its latest release mortality.

        `dead` has all the fish that it killed, and `rows` are its own of DISCARD_AT_AGE.
        """
        if not len(rows):
            return np.zeros(dead.shape), 0.0
        caught = self._by_year(rows[rows["Type"] == "sel"])
        kept = self._by_year(rows[rows["Type"] == "ret"])
        discarded = np.clip(dead - kept, 0, None)
        discarded[discarded < 1e-5 * dead] = 0  # what rounding leaves
        years_with_discards = np.flatnonzero(discarded.any(axis=1))
        if not len(years_with_discards):
            return discarded, 0.0
        last = years_with_discards[-1]
        released = caught[last] - kept[last]
        return discarded, min(discarded[last].sum() / released.sum(), 1)

    def _indices(self) -> Iterator[AssessedIndex]:
        """Yield each index of abundance that the assessment was fitted to."""
        series = self.report.table("INDEX_2", "Fleet_name", "Yr", "Obs", "SE", "Time", "Use")
        gears = self.report.table("AGE_SELEX", "Factor", "Fleet", "Yr")
        gears = gears[(gears["Factor"] == "Asel2") & (gears["Yr"] == self.years[-1])]
        for name, rows in series.groupby("Fleet_name", sort=False):
            number = rows["Fleet"].iloc[0]
            used = rows[(rows["Use"] > 0) & rows["Yr"].isin(self.years)]
            if self.index_units[number] not in (NUMBERS, BIOMASS) or not len(used):
                self.left_out.append(f"The series {name}, which is unused or is not of abundance.")
                continue
            if used["Yr"].duplicated().any():
                self.approximated.append(f"{name} has several values a year, which are averaged.")
            means = used.groupby("Yr")[["Obs", "SE"]].mean()
            gear = gears[gears["Fleet"] == number]
            yield AssessedIndex(
                name=str(name),
                values={int(year): (value, _cv(se)) for year, value, se in means.itertuples()},
                selectivity=gear[self.age_columns].mean().to_numpy() if len(gear) else None,
                in_numbers=self.index_units[number] == NUMBERS,
                timing=float((used["Time"] % 1).mean()),
            )

    def _note_structure(self) -> None:
        """Say what is lost in making one stock of the run's parts."""
        notes = self.approximated
        if self.virgin["Sex"].nunique() > 1:
            notes.append(
                "The two sexes are one stock, with their mean size and M. Spawning output is for "
                "each fish alive, at the unfished share of females."
            )
        areas = self.virgin["Area"].nunique()
        if areas > 1:
            notes.append(f"The {areas} areas are one, and every fleet fishes all of it.")
        morphs = len(self.virgin.groupby(["Bio_Pattern", "Settlement", "Platoon"]))
        if morphs > 1:
            notes.append(f"The {morphs} growth patterns, settlements or platoons are averaged.")
        if self.seasons > 1:
            notes.append(f"The {self.seasons} seasons are one year, whose F gives the same catch.")
        if self.ages[0]:
            notes.append("Fish recruit at age 1, so any catch of age 0 is missing from the F.")
        varying = self._varying_biology()
        if varying:
            notes.append(
                f"Biology changes over time ({listed(varying)}). Every year has the unfished M "
                "and the last year's sizes."
            )
        if any(label.startswith("SR_regime_") for label in self._parameter_labels()):
            notes.append("The history has its recruitment regimes, and the managed years none.")
        self.left_out += [
            "The length and age samples, and any data on discards, mean size or tags.",
            "The forecast and its control rule.",
        ]

    def _varying_biology(self) -> list[str]:
        """Return the names of the biological parameters that change during the history."""
        by_year = self.report.table("MGparm_By_Year_after_adjustments", "Yr")
        by_year = by_year[by_year["Yr"].isin(self.years)]
        parameters = by_year.drop(columns=["Yr", "Change?"], errors="ignore")
        varying = [str(name) for name, values in parameters.items() if values.nunique() > 1]
        if self.report.value("DEFINITIONS", "Empirical_wt_at_age(0,1):"):
            varying.append("weight at age")
        return varying


def _natural_mortality(unfished: Floats) -> Floats:
    """Return M by age from the unfished numbers, whose last age is a plus group."""
    m = -np.log(unfished[1:-1] / unfished[:-2])
    # With one M for the last two ages, the plus group is the age before it over (e^M - 1).
    oldest_m = math.log1p(unfished[-2] / unfished[-1])
    return np.append(m, [oldest_m, oldest_m]).round(5)


def _cv(log_se: float) -> float:
    """Return the CV of a lognormal error. An SE on the log scale counts as 2 at most."""
    return round(math.sqrt(math.expm1(min(log_se, 2) ** 2)), 4)


def baranov_f(catch: Floats, numbers: Floats, m: Floats) -> Floats:
    """Return the F that kills each catch, by bisection."""
    low = np.zeros(catch.shape)
    high = np.full(catch.shape, MOST_F)
    for _ in range(50):
        f = (low + high) / 2
        is_short = numbers * f / (f + m) * -np.expm1(-f - m) < catch
        low = np.where(is_short, f, low)
        high = np.where(is_short, high, f)
    return low
