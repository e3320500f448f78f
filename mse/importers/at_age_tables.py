"""The `at-age-tables` importer. It also knows the names that the Beaufort Assessment Model uses."""

import re
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np

from mse.biology.recruitment import Recruitment
from mse.biology.schedules import ByYearAndAge
from mse.conditioning.assessed_history import FATES
from mse.core.findings import spans
from mse.data_files.schedules import read_by_year_and_age, whole_ages
from mse.file_formats.cells import quoted
from mse.file_formats.numbers import parse_number, usual_decimal_mark
from mse.file_formats.openmse import named_rows
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import DataTable, read_cells, read_tables
from mse.importers.assessed_stock import AssessedFleet, AssessedIndex, AssessedStock
from mse.importers.imported import Imported
from mse.utils.arrays import Floats
from mse.utils.errors import InputError, located
from mse.utils.formatting import listed
from mse.utils.options import option
from mse.utils.parsing import Table, build

NEEDED = ("N_at_age", "F_at_age", "at_age")
OPTIONAL = ("parameters", "time_series", "selectivity")
FLEETS_TOLERANCE = 0.01  # of the highest F, by which the fleets may miss the total
_COLUMNS = {
    "m": ("m", "natural mortality"),
    "weight": ("wgt.klb", "weight"),
    "spawning": ("spawning", "reprod"),
    "maturity": ("maturity",),
    "length": ("length",),
    "catch_weight": ("catch_weight", "gutwgt.wgted.L.klb", "wholewgt.wgted.L.klb"),
}
_PARAMETERS = {
    "steepness": "BH.steep",
    "r0": "BH.R0",
    "sigma_r": "R.sigma.par",
    "autocorrelation": "R.autocorr",
    "spawning_time": "spawn.time",
    "cv_linf": "len.cv.val",
    "msy": "msy.klb",
    "spawning_at_msy": "SSBmsy",
}


@attrs.frozen(kw_only=True)
class AtAgeTables:
    """Any assessment, as a folder with the tables N_at_age, F_at_age and at_age."""

    steepness: float | None = option(None, "Of Beverton-Holt's curve.", above=0.2, at_most=1)
    r0: float | None = option(None, "Mean unfished recruits. Else fitted to the history.", above=0)
    sigma_r: float | None = option(None, "SD of log recruitment. Else the history's.", at_least=0)
    spawning_time: float | None = option(None, "As a share of the year.", at_least=0, below=1)
    plus_group: bool = option(True, "The last age holds all older fish.")

    def recognises(self, path: Path) -> bool:
        """Say whether a folder has a table of numbers or of F at age."""
        return path.is_dir() and any(name in _files(path) for name in NEEDED[:2])

    def read(self, path: Path) -> Imported:
        """Return the scenario that follows the tables' history."""
        files = _files(path)
        if missing := [name for name in NEEDED if name not in files]:
            raise InputError(f"{path}: has no table {listed(missing)}. Add each as CSV or xlsx.")
        return _Tables(self, path, files).assessed().imported()


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def _files(folder: Path) -> dict[str, Path]:
    names = {_key(each): each for each in (*NEEDED, *OPTIONAL)}
    files = (each for each in sorted(folder.iterdir()) if each.is_file())
    return {
        names[_key(e.stem)]: e for e in files if _key(e.stem) in names and e.name[0] not in ".~"
    }


def _column(table: DataTable | None, *names: str) -> str | None:
    known = {_key(each): each for each in table.headers} if table else {}
    return next((known[_key(each)] for each in names if _key(each) in known), None)


class _Tables:
    """The files of one folder."""

    def __init__(self, options: AtAgeTables, folder: Path, files: dict[str, Path]) -> None:
        self.options, self.folder, self.files = options, folder, files
        self.approximated, self.left_out, self.unit = list[str](), list[str](), ""
        numbers, self.f = self._by_year_and_age("N_at_age"), self._by_year_and_age("F_at_age")
        self.years, self.ages = range(min(self.f.year), max(self.f.year) + 1), np.array(self.f.age)
        for table in (self.f, numbers):
            if lacking := sorted(set(self.years).difference(table.year)):
                raise InputError(f"{table.file}: has no row for {spans(np.array(lacking))}.")
            if table.age != tuple(range(self.ages[0], self.ages[0] + len(self.ages))):
                raise InputError(f"{table.file}: needs every age from {spans(self.ages[[0, -1]])}.")
        if later := [each for each in numbers.year if each not in self.years]:
            self.left_out.append(f"The numbers of {spans(np.array(later))}, which has no F.")
        self.numbers = numbers.rows(self.years)
        self.total_f = np.sum([self.f.rows(self.years, fate=each) for each in FATES], axis=0)
        self.series = read_tables(files["time_series"])[0] if "time_series" in files else None
        self.gears = self._by_year_and_age("selectivity") if "selectivity" in files else None
        self.parameters, self.schedules = self._parameters(), self._schedules()

    def _by_year_and_age(self, name: str) -> ByYearAndAge:
        table = read_by_year_and_age(self.files[name]) | {"file": str(self.files[name])}
        with located(table["file"]):
            return build(ByYearAndAge, table, "")

    def _parameters(self) -> dict[str, float]:
        if "parameters" not in self.files:
            return {}
        rows, found = named_rows(read_cells(self.files["parameters"], ReadOptions())[0]), {}
        decimal = usual_decimal_mark(each[0] for each in rows.values())
        for name, (value, *_) in rows.items():
            if number := parse_number(value, decimal):
                found[_key(name)] = number[0]
            elif _key(name) in map(_key, (*_PARAMETERS, *_PARAMETERS.values())):
                problem = f"{name} is {quoted(value)}, which is not a number."
                raise InputError(f"{self.files['parameters']}: {problem}")
        return found

    def _parameter(self, name: str, other: str = "") -> float | None:
        given: float | None = getattr(self.options, name, None)
        found = self.parameters.get(
            _key(name), self.parameters.get(_key(other or _PARAMETERS[name]))
        )
        return found if given is None else given

    def _series(self, *names: str) -> Floats | None:
        if self.series is None or (column := _column(self.series, *names)) is None:
            return None
        years = self.series.years(self.series.find("year") or self.series.headers[0]).tolist()
        values = dict(zip(years, self.series.numbers(column), strict=True))
        return np.array([values.get(year, np.nan) for year in self.years])

    def _schedules(self) -> dict[str, Floats]:
        table = read_tables(self.files["at_age"])[0]
        columns = {name: _column(table, *each) for name, each in _COLUMNS.items()}
        needed = {"age": table.find("age"), "m": columns["m"], "weight": columns["weight"]}
        needed["maturity or spawning"] = columns["spawning"] or columns["maturity"]
        if missing := [name for name, each in needed.items() if each is None]:
            raise InputError(f"{table.name}: has no column {listed(missing)}.")
        ages = whole_ages(table, needed["age"] or "")
        if sorted(ages) != self.ages.tolist():
            raise InputError(
                f"{table.name}: needs one row for each of the ages {spans(self.ages)}."
            )
        found = {}
        for name, column in columns.items():
            if column:
                table.check(~(table.numbers(column) >= 0), column, "Give every age a value.")
                found[name] = table.numbers(column)[np.argsort(ages)]
        self.unit = "1000 lb" if str(columns["catch_weight"]).endswith("klb") else ""
        maturity = found.pop("maturity", 0)
        found.setdefault("spawning", maturity * found["weight"])
        if "length" not in found:
            found["length"] = 100 * np.cbrt(
                np.maximum(found["weight"] / found["weight"].max(), 1e-6)
            )
            self.approximated.append(
                "There are no lengths, so each is the cube root of a weight, with 100 for the "
                "heaviest. Add a column length before you test a size limit."
            )
        return found

    def assessed(self) -> AssessedStock:
        """Return the whole assessment."""
        m, timing = self.schedules["m"], self._parameter("spawning_time") or 0.0
        spawning = self.numbers * np.exp(-(m + self.total_f) * timing) @ self.schedules["spawning"]
        printed = self._series("SSB", "spawning biomass")
        settings = self._settings(spawning, timing)
        points = {name: self._parameter(name) for name in ("msy", "spawning_at_msy")}
        if per_recruit := self.parameters.get(_key("BH.Phi0")):
            points["unfished_spawning"] = per_recruit * settings["r0"]
        weight = self.schedules.pop("catch_weight", self.schedules["weight"])
        fleets = dict(self._fleets(weight))
        unread = [e.name for e in sorted(self.folder.iterdir()) if e not in self.files.values()]
        self.left_out += [f"The files {listed(unread, most=20)}."] * bool(unread)
        self.left_out.append("Any columns and parameters but those that the manual lists.")
        shown = zip(self.years, (spawning if printed is None else printed).tolist(), strict=True)
        return AssessedStock(
            title=f"{self.folder.resolve().name}, from its assessment: which rule is the best?",
            years=np.array(self.years),
            ages=self.ages,
            numbers=self.numbers,
            schedules=self.schedules,
            settings=settings,
            fleets=fleets,
            indices=list(self._indices()),
            catch_unit=self.unit,
            spawning_biomass={year: each for year, each in shown if each > 0},
            reference_points={name: each for name, each in points.items() if each},
            approximated=self.approximated,
            left_out=self.left_out,
        )

    def _settings(self, spawning: Floats, timing: float) -> Table:
        steepness, r0, sigma = map(self._parameter, ("steepness", "r0", "sigma_r"))
        if steepness is None:
            raise InputError(
                f"{self.folder}: gives no steepness. Add --set steepness=0.7, with your own value."
            )
        correction = self.parameters.get(_key("BH.biascorr"))
        if correction and r0 and steepness < 1 and not (self.options.steepness or self.options.r0):
            # That curve gives the median. Scaled up to the mean, it is another of the same kind.
            ratio = 4 * steepness / (1 - steepness)
            r0 *= (ratio * correction - 1) / (ratio - 1)
            steepness = ratio * correction / (4 + ratio * correction)
        if r0 is None or sigma is None:
            r0, fitted = self._fitted_curve(spawning, timing, steepness, r0)
            sigma = fitted if sigma is None else sigma
        settings: Table = {"r0": float(f"{r0:.6g}"), "steepness": round(steepness, 5)}
        settings |= {"sigma_r": round(sigma, 3), "plus_group": self.options.plus_group}
        others = {name: self._parameter(name) for name in ("autocorrelation", "cv_linf")}
        others["spawning_time"] = timing
        return settings | {name: round(each, 4) for name, each in others.items() if each}

    def _fitted_curve(
        self, spawning: Floats, timing: float, steepness: float, r0: float | None
    ) -> tuple[float, float]:
        """Return the r0 whose curve gives the history's total of recruits, and their scatter."""
        from scipy.optimize import brentq

        m, lag = self.schedules["m"], int(self.ages[0])
        alive = np.exp(m - np.cumsum(m))
        alive[-1] /= -np.expm1(-m[-1]) if self.options.plus_group else 1
        per_recruit = alive * np.exp(-m * timing) @ self.schedules["spawning"]
        recruits, parents = self.numbers[lag:, 0], spawning[: len(spawning) - lag]

        def expected(size: float) -> Floats:
            curve = Recruitment(r0=size, steepness=steepness).expected
            return np.array([curve(each / size / per_recruit) for each in parents])

        def excess(size: float) -> float:
            return float(expected(size).sum() - recruits.sum())

        low, high = recruits.mean() / 100, recruits.mean() * 100
        if r0 is None and (len(recruits) < 3 or excess(low) * excess(high) > 0):
            raise InputError(
                f"{self.folder}: no curve with a steepness of {steepness:g} gives these recruits. "
                "Raise it, or add --set r0=NUMBER."
            )
        size = r0 or float(brentq(excess, low, high))
        what = "sigma_r is" if r0 else "r0 and any sigma_r that is not given are"
        self.approximated.append(f"{what} fitted to the history's recruits, at that steepness.")
        return size, float(np.log(recruits / expected(size))[recruits > 0].std())

    def _fleets(self, weight: Floats) -> Iterator[tuple[str, AssessedFleet]]:
        by_fleet = self._from_selectivities() or {
            name or "fishery": [self.f.rows(self.years, name, fate) for fate in FATES]
            for name in dict.fromkeys(self.f.fleet or [""])
        }
        z = self.schedules["m"] + self.total_f
        mean_numbers = self.numbers * -np.expm1(-z) / z
        for name, (landed, discarded) in by_fleet.items():
            if not (landed.any() or discarded.any()):
                self.left_out.append(f"The fleet {name}, which caught nothing.")
                continue
            dying = self._parameter(f"release_mortality {name}", f"D.mort.{name}")
            if discarded.any() and not dying:
                dying = 1.0
                self.approximated.append(
                    f"{name} has no release mortality, so all that it releases die."
                )
            yield (
                name,
                AssessedFleet(
                    landed=landed,
                    discarded=discarded,
                    weight=weight,
                    catch=mean_numbers * landed @ weight,
                    release_mortality=dying or 0.0,
                ),
            )
        self.approximated.append(
            "Landings are those that the numbers and F give, by weight, and all fleets land fish "
            "of the same weight at an age."
        )

    def _from_selectivities(self) -> dict[str, list[Floats]]:
        """Return each fleet's F as its yearly level times its selectivity, if they add up."""
        gears, found = self.gears, {}
        if gears is None or self.f.fleet or gears.age != self.f.age:
            return {}
        for name in dict.fromkeys(gears.fleet):
            if (level := self._series(f"F.{name}")) is not None:
                released = self._series(f"F.{name}.D")
                gear = f"{name}.D" if f"{name}.D" in gears.fleet else "D"
                found[name] = [
                    np.nan_to_num(each[:, None]) * gears.rows(self.years, own)
                    for each, own in (
                        (level, name),
                        (0 * level if released is None else released, gear),
                    )
                ]
        miss = (
            np.abs(np.sum(list(found.values()), axis=(0, 1)) - self.total_f).max() if found else 0
        )
        if miss > FLEETS_TOLERANCE * self.total_f.max():
            raise InputError(
                f"{gears.file}: with the F of {listed(list(found))}, it misses F_at_age by up to "
                f"{miss:.2g}. Give every fleet's selectivity and F, or remove this file."
            )
        return found

    def _indices(self) -> Iterator[AssessedIndex]:
        for column in self.series.headers if self.series else ():
            if not (found := re.fullmatch(r"U\.(.+)\.ob|(?i:index)[ ._](.+)", column)):
                continue
            name = found[1] or found[2]
            values, cvs = self._series(column), self._series(f"cv.U.{name}", f"cv {name}")
            assert values is not None
            cvs = np.full(len(values), np.nan) if cvs is None else cvs
            rows = {y: (v, cv) for y, v, cv in zip(self.years, values, cvs, strict=True) if v > 0}
            gear = self.gears if self.gears and name in self.gears.fleet else None
            if rows:
                yield AssessedIndex(
                    name=name,
                    values=rows,
                    selectivity=gear.rows(self.years, name)[-1] if gear else None,
                    in_numbers=bool(found[1]),
                )
