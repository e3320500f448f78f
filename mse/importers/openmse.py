"""The `openmse` importer. The slots' meanings are those of MSEtool's manual."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from mse.file_formats.cells import Cells, CellValue, as_text, quoted
from mse.file_formats.numbers import parse_number, usual_decimal_mark
from mse.file_formats.openmse import FORM as DATA_FILE_FORM
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import read_cells
from mse.file_formats.workbooks import MissingSheetError
from mse.importers.imported import Imported
from mse.utils.arrays import Floats
from mse.utils.errors import InputError
from mse.utils.formatting import listed
from mse.utils.parsing import Table

SHEETS = ("Stock", "Fleet", "Obs", "Imp", "OM")
WORKBOOKS = (".xlsx", ".xls", ".xlsb", ".ods")
# A spreadsheet's error, or digits with at most one letter, is a damaged number and not a remark.
_DAMAGED = re.compile(r"#[A-Z/0]+[!?]?|(?=.*\d)[\W\d]*[^\W\d]?[\W\d]*")
_OLD_NAMES = {"mcv": "mbiascv", "kcv": "kbiascv", "linfcv": "linfbiascv", "lenmcv": "lenmbiascv"}
NEEDED = (
    *("maxage", "M", "h", "Perr", "Linf", "K", "L50", "D"),
    *("nyears", "EffYears", "EffLower", "EffUpper", "L5", "LFS"),
)
# The key of [stock], and of [bias], that each slot gives.
_STOCK = {
    **{"M": "m", "Linf": "linf", "K": "k", "t0": "t0", "LenCV": "cv_linf", "L50": "l50"},
    **{"a": "weight_a", "b": "weight_b", "maxage": "max_age", "R0": "r0", "h": "steepness"},
    **{"Perr": "sigma_r", "AC": "autocorrelation"},
}
_BIASES = {
    "Mbiascv": "m",
    "Kbiascv": "k",
    "Linfbiascv": "linf",
    "LenMbiascv": "l50",
    "LFSbiascv": "lc",
}
# Slots that only describe the model, and so are not said to be left out.
_LABELS = (
    "Common_Name",
    "Species",
    "Source",
    "Agency",
    "Region",
    "Sponsor",
    "Latitude",
    "Longitude",
)
# Slots that are left out, by what they are about.
_REASONS = {
    "Yearly changes in M, growth and catchability": (
        *("Msd", "Ksd", "Linfsd", "Mgrad", "Kgrad", "Linfgrad", "qcv", "Esd"),
    ),
    "The two areas, and any closure of one. See [areas]": (
        *("Size_area_1", "Frac_area_1", "Prob_staying", "Spat_targ", "MPA"),
    ),
    "Selectivity that changed in the past": (
        *("SelYears", "AbsSelYears", "L5Lower", "L5Upper", "LFSLower", "LFSUpper"),
        *("VmaxLower", "VmaxUpper"),
    ),
    "Errors in values that none of our methods is told": (
        *("Btobs", "Btbiascv", "FMSYbiascv", "FMSY_Mbiascv", "BMSY_B0biascv", "Irefbiascv"),
        *("Crefbiascv", "Brefbiascv", "Dbiascv", "Dobs", "hbiascv", "Recbiascv", "sigmaRbiascv"),
        "LFCbiascv",
    ),
    "Errors in enforcing a size limit": ("SizeLimSD", "SizeLimFrac"),
    "The calendar. Years count from the first managed one": ("CurrentYr",),
    "The percentile of a drawn quota. See the rule p-star": ("pstar", "reps"),
}
# Where a half-normal curve that is 5% at 0 and 100% at 1 passes 50% and 95%.
_AT_50 = 1 - math.sqrt(math.log(0.5) / math.log(0.05))
_AT_95 = 1 - math.sqrt(math.log(0.95) / math.log(0.05))
HISTORY_MAX_F = 20


@attrs.frozen
class OpenMse:
    """An operating model of openMSE or DLMtool: its workbook, a CSV file, or a folder of them."""

    def recognises(self, path: Path) -> bool:
        """Say whether a path has the slots of a stock, or is one of openMSE's Data files."""
        if not (path.is_dir() or path.suffix.lower() in (*WORKBOOKS, ".csv")):
            return False
        return "maxage" in Slots(path) or _is_data_file(path)

    def read(self, path: Path) -> Imported:
        """Return the scenario with the same stock, fleet, observations and implementation."""
        slots = Slots(path)
        if "maxage" not in slots:
            raise InputError(
                f"{path}: is a Data file, and not an operating model. Give it with --data."
            )
        missing = [name for name in NEEDED if not slots.numbers(name)]
        if missing:
            raise InputError(f"{path}: has no value for {listed(missing, most=20)}. Fill them in.")
        return _Model(slots).imported()


def _is_data_file(path: Path) -> bool:
    return path.is_file() and read_cells(path, ReadOptions(sheet=1))[0].form == DATA_FILE_FORM


def _sheets(path: Path) -> Iterator[Cells]:
    """Yield each sheet of a workbook, each CSV file of a folder, or the one CSV file."""
    if path.is_dir():
        for file in sorted(path.iterdir()):
            is_part = any(sheet.lower() in file.stem.lower() for sheet in SHEETS)
            if is_part and file.suffix.lower() == ".csv" and not file.name.startswith((".", "~")):
                yield read_cells(file, ReadOptions())[0]
    elif path.suffix.lower() in WORKBOOKS:
        for sheet in SHEETS:
            try:
                yield read_cells(path, ReadOptions(sheet=sheet))[0]
            except MissingSheetError:
                continue
    else:
        yield read_cells(path, ReadOptions())[0]


class Bounds(NamedTuple):
    """The range from which openMSE draws a parameter. A fixed value has equal bounds."""

    low: float
    high: float


class _Slot(NamedTuple):
    """A row of a sheet: its name as written, its place for a message, and its other cells."""

    name: str
    place: str
    cells: list[CellValue]


class Slots:
    """Each slot's cells, by its name in any case. `unread` lists those that nothing asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._asked: set[str] = set()
        self._slots: dict[str, _Slot] = {}
        for sheet in _sheets(path):
            for number in range(len(sheet.codes)):
                first_cell, *cells = sheet.row(number)
                name = as_text(first_cell)
                key = _OLD_NAMES.get(name.lower(), name.lower())
                # Several sheets have a slot such as Name. The first with a value is kept.
                is_filled = key in self._slots and any(self._slots[key].cells)
                if key and key != "slot" and not is_filled:
                    self._slots[key] = _Slot(name, f"{sheet.name}, row {number + 1}", cells)
        all_cells = (cell for slot in self._slots.values() for cell in slot.cells)
        self._decimal = usual_decimal_mark(all_cells)

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._slots

    def _ask_for(self, name: str) -> _Slot:
        """Mark a slot as read, and return it. One that is absent has no cells."""
        self._asked.add(name.lower())
        return self._slots.get(name.lower(), _Slot(name, "", []))

    def text(self, name: str) -> str:
        """Return a slot's first cell as text."""
        cells = self._ask_for(name).cells
        return as_text(cells[0]) if cells else ""

    def numbers(self, name: str) -> list[float]:
        """Return a slot's numbers, up to the first blank or remark."""
        slot = self._ask_for(name)
        parsed = [parse_number(cell, self._decimal) if cell != "" else None for cell in slot.cells]
        count = parsed.index(None) if None in parsed else len(parsed)
        if count < len(parsed):
            next_cell = as_text(slot.cells[count])
            is_a_gap = any(parsed[count:])
            is_only_text = next_cell and count == 0
            if is_a_gap or is_only_text or _DAMAGED.fullmatch(next_cell):
                bad = quoted(next_cell) if next_cell else "a blank"
                raise InputError(f"{slot.place}: {slot.name} has {bad} where a number should be.")
        return [number.value for number in parsed[:count] if number]

    def bounds(self, name: str) -> Bounds | None:
        """Return a slot's lower and upper bound, or None if it is empty."""
        numbers = self.numbers(name)
        if len(numbers) > 2:
            slot = self._ask_for(name)
            raise InputError(
                f"{slot.place}: {slot.name} needs one value or two bounds, not {len(numbers)}."
            )
        return Bounds(min(numbers), max(numbers)) if numbers else None

    def unread(self) -> list[str]:
        """Return the slots that hold more than zeros, and were not asked for."""
        return [
            slot.name
            for key, slot in self._slots.items()
            if key not in self._asked and any(as_text(cell) not in ("", "0") for cell in slot.cells)
        ]


def _setting(low: float, high: float, *, digits: int = 10) -> Any:
    """Return a scenario's value for two bounds: a number, or a uniform distribution."""
    low = float(f"{low:.{digits}g}")
    high = float(f"{high:.{digits}g}")
    return low if low == high else {"uniform": [low, high]}


class _Model:
    """One operating model, as it is turned into a scenario."""

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self.approximated: list[str] = []
        self.tables: dict[str, pd.DataFrame] = {}
        self.comments: dict[str, str] = {}

    def imported(self) -> Imported:
        """Return the scenario."""
        name = self.slots.text("Name") or self.slots.path.stem
        scenario: Table = {"title": f"{name}, from openMSE: which rule is the best?"}
        scenario |= self._copied("", {"nsim": "replicates", "proyears": "years", "seed": "seed"})
        biases = self._biases(_BIASES)
        scenario |= {
            "stock": self._stock(),
            "operating_model": {"step": "year"},
            "fishery": self._fishery(),
            "metrics": {"depletion": "spawning"},
            "monitoring": self._monitoring(),
            "bias": biases,
            "management": self._management(),
        }
        self.comments |= {f"bias.{key}": slot for slot, key in _BIASES.items()}

        carried = [
            "M, growth, maturity and recruitment. Bounds are uniform distributions.",
            f"The trend of effort over {self._bounds('nyears').low:g} years, which each replicate "
            "scales to reach its own depletion of spawning biomass.",
            f"Observation errors: {listed(list(scenario['monitoring'])) or 'none'}.",
        ]
        if biases:
            carried.append(f"Biases in {listed(list(biases))}.")
        if scenario["management"]:
            carried.append("The interval and errors of management.")
        return Imported(
            scenario=scenario,
            tables=self.tables,
            comments=self.comments,
            carried=carried,
            approximated=self.approximated,
            left_out=self._left_out(),
        )

    def _left_out(self) -> list[str]:
        """Return a sentence for each group of slots that nothing has read. Call it last."""
        for label in _LABELS:
            self.slots.text(label)
        unread = {name.lower(): name for name in self.slots.unread()}
        sentences = []
        for subject, slots in _REASONS.items():
            names = [unread.pop(slot.lower()) for slot in slots if slot.lower() in unread]
            if names:
                sentences.append(f"{subject}: {', '.join(names)}.")
        if unread:
            sentences.append(f"Other slots: {', '.join(unread.values())}.")
        sentences.append("Any custom parameters (cpars), which live in R and not in files.")
        return sentences

    def _copied(self, table: str, keys: dict[str, str]) -> Table:
        """Return the values of the slots that have a key of the same meaning in some table."""
        values = {}
        for slot, key in keys.items():
            bounds = self.slots.bounds(slot)
            if bounds:
                values[key] = _setting(*bounds)
                self.comments[f"{table}.{key}" if table else key] = slot
        return values

    def _bounds(self, slot: str) -> Bounds:
        """Return a slot's bounds, which are 0 if it is empty."""
        return self.slots.bounds(slot) or Bounds(0.0, 0.0)

    def _biases(self, keys: dict[str, str]) -> Table:
        """Return a lognormal multiplier with a mean of one for each slot that gives a CV."""
        biases = {}
        for slot, key in keys.items():
            cv = self._bounds(slot).high
            if cv:
                median = 1 / math.sqrt(1 + cv**2)
                biases[key] = {"lognormal": [round(median, 4), cv]}
        return biases

    def _stock(self) -> Table:
        stock = self._copied("stock", _STOCK) | {"plus_group": True}
        curve = self._bounds("SRrel").low or 1
        if curve not in (1, 2):
            raise InputError(
                f"{self.slots.path}: SRrel is {curve:g}. Only 1 and 2 can be imported."
            )
        if curve == 2:
            stock["stock_recruit"] = "ricker"
            self.comments["stock.stock_recruit"] = "SRrel"
        if self.slots.numbers("M2") or self._bounds("Mexp") != (0, 0):
            raise InputError(
                f"{self.slots.path}: has an M that depends on age or size (M2 or Mexp), and one M "
                "would misstate the stock. Clear those slots, then give it in stock.at_age."
            )
        autocorrelation = self._bounds("AC")
        if autocorrelation.low < 0:
            stock["autocorrelation"] = _setting(0, max(autocorrelation.high, 0))
            self.approximated.append("AC is kept from going under 0.")

        l50 = self._bounds("L50")
        step = self._bounds("L50_95")
        if step.high:
            # The two are drawn apart, so l95 starts no lower than the highest l50.
            lowest = max(l50.low + step.low, l50.high)
            stock["l95"] = _setting(lowest, max(l50.high + step.high, lowest))
            self.comments["stock.l95"] = "L50 + L50_95"
            if l50.low < l50.high:
                self.approximated.append(
                    "l95 is drawn apart from l50, over the range of L50 + L50_95."
                )
        return stock

    def _lengths(self, first_slot: str, full_slot: str) -> tuple[Floats, Floats]:
        """Return the bounds of two lengths, which may be multiples of that at maturity."""
        is_relative = self.slots.text("isRel").lower() in ("true", "t", "1")
        unit = np.array(self._bounds("L50")) if is_relative else np.ones(2)
        first = unit * self._bounds(first_slot)
        full = unit * self._bounds(full_slot)
        if (first > full).any():
            raise InputError(f"{self.slots.path}: {first_slot} must not be above {full_slot}.")
        return first, full

    def _fishery(self) -> Table:
        fishery: Table = {"selectivity": self._selectivity()}
        fishery |= self._retention()
        fishery |= self._copied("fishery", {"Fdisc": "release_mortality", "maxF": "max_f"})
        creep_percent = self._bounds("qinc")
        if creep_percent.low or creep_percent.high:
            fishery["effort_creep"] = _setting(creep_percent.low / 100, creep_percent.high / 100)
            self.comments["fishery.effort_creep"] = "qinc, as a share"
        fishery["history"] = self._history()
        return fishery

    def _selectivity(self) -> Table:
        first, full = self._lengths("L5", "LFS")
        sl50 = _setting(*(first + _AT_50 * (full - first)), digits=4)
        width = np.sort((_AT_95 - _AT_50) * (full - first))
        gear = {"sl50": sl50, "width": _setting(*width, digits=4)} if width.all() else {"lc": sl50}
        if self.slots.bounds("Vmaxlen") not in (None, (1, 1)):
            gear["at_linf"] = _setting(*np.maximum(self._bounds("Vmaxlen"), 0.01))
        self.approximated.append(
            "Selectivity is logistic, through the same 50% and 95% as L5 and LFS give."
        )
        self.comments["fishery.selectivity"] = "L5, LFS and Vmaxlen"
        return gear

    def _retention(self) -> Table:
        """Return the keys of [fishery] for a size limit, and for discards of every size."""
        keys: Table = {}
        first, full = self._lengths("LR5", "LFR")
        if full.any():
            keys["min_length"] = _setting(*(first + _AT_50 * (full - first)), digits=4)
            self.comments["fishery.min_length"] = "LR5 and LFR"
            self.approximated.append(
                "Retention is a size limit, where LR5 and LFR keep half of the fish."
            )
        if self.slots.bounds("Rmaxlen") not in (None, (1, 1)):
            self.approximated.append("Large fish are all kept, though Rmaxlen is under 1.")
        discarded = sum(self._bounds("DR")) / 2
        if discarded:
            ages = np.arange(int(self._bounds("maxage").high) + 1)
            self.tables["retention.csv"] = pd.DataFrame({"age": ages, "retention": 1 - discarded})
            keys["at_age"] = "retention.csv"
            self.comments["fishery.at_age"] = "DR"
            self.approximated.append(f"DR is the middle of its bounds, {discarded:g}.")
        return keys

    def _history(self) -> Table:
        years = int(self._bounds("nyears").low)
        times = np.array(self.slots.numbers("EffYears"))
        lower = np.array(self.slots.numbers("EffLower"))
        upper = np.array(self.slots.numbers("EffUpper"))
        if not len(times) == len(lower) == len(upper) or (np.diff(times) <= 0).any():
            raise InputError(
                f"{self.slots.path}: EffYears must rise, with an EffLower and an EffUpper for "
                f"each. They have {len(times)}, {len(lower)} and {len(upper)} values."
            )
        history = {"years": years} | self._copied("fishery.history", {"D": "depletion"})
        history |= {"initial_f": 0, "max_f": HISTORY_MAX_F}
        self.comments["fishery.history.max_f"] = "so that every replicate reaches its depletion"
        self.comments["fishery.history.f"] = "EffLower and EffUpper; only their shape matters"
        self.approximated.append(
            "maxF limits only the managed years. A history that needs more F for its depletion "
            "takes it, and is not drawn again."
        )
        if len(times) > 1:
            # EffYears may be on any scale. They are stretched from the first year to the last.
            at = 1 + (times - times[0]) * (years - 1) / np.ptp(times)
            if len(at) < years:
                history["at"] = at.round(3).tolist()
            else:
                every_year = np.arange(1, years + 1)
                lower = np.interp(every_year, at, lower)
                upper = np.interp(every_year, at, upper)
        pairs = zip(np.minimum(lower, upper), np.maximum(lower, upper), strict=True)
        return history | {"f": [_setting(low, high, digits=3) for low, high in pairs]}

    def _monitoring(self) -> Table:
        reports = self._copied("monitoring.reports", {"Cobs": "catch_cv", "Eobs": "effort_cv"})
        reports |= self._biases({"Cbiascv": "catch_bias", "Ebiascv": "effort_bias"})
        candidates = [
            ("reports", "reported", reports),
            ("index", "index", self._copied("", {"Iobs": "cv", "beta": "hyperstability"})),
            ("lengths", "lengths", self._sample("CAL")),
            ("ages", "ages", self._sample("CAA")),
        ]
        beta = self._bounds("beta")
        if beta.low < beta.high:
            self.approximated.append(
                "beta is uniform between its bounds, and not on the log scale."
            )
        return {name: {"use": use} | options for name, use, options in candidates if options}

    def _sample(self, kind: str) -> Table:
        """Return the options of the samples of lengths ("CAL") or of ages ("CAA")."""
        size = self._bounds(f"{kind}_nsamp")
        effective = self._bounds(f"{kind}_ESS")
        if not size.low:
            return {}
        if effective.high > size.low:
            effective = Bounds(min(effective.low, size.low), size.low)
            self.approximated.append(f"{kind}_ESS is kept within the smallest {kind}_nsamp.")
        options = {"size": _setting(*size)}
        if effective.low:
            options["effective_size"] = _setting(*effective)
        return options

    def _management(self) -> Table:
        for quota, effort in (("TACFrac", "TAEFrac"), ("TACSD", "TAESD")):
            if self.slots.bounds(effort) not in (None, self.slots.bounds(quota)):
                self.approximated.append(f"{quota} serves for effort too, in place of {effort}.")
        keys = {
            "interval": "interval",
            "TACFrac": "implementation_bias",
            "TACSD": "implementation_cv",
        }
        return self._copied("management", keys)
