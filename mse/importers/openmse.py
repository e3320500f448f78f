"""The `openmse` importer. The slots' meanings are those of MSEtool's manual."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.file_formats.cells import Cells, CellValue, as_text, quoted
from mse.file_formats.numbers import parse_number, usual_decimal_mark
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import read_cells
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


def sheets_of(path: Path) -> Iterator[Cells]:
    """Yield each sheet of a workbook, each CSV file of a folder, or the one CSV file."""
    if path.is_dir():
        for file in sorted(path.iterdir()):
            is_part = any(each.lower() in file.stem.lower() for each in SHEETS)
            if is_part and file.suffix.lower() == ".csv" and file.name[0] not in ".~":
                yield read_cells(file, ReadOptions())[0]
    elif path.suffix.lower() in WORKBOOKS:
        for sheet in SHEETS:
            try:
                yield read_cells(path, ReadOptions(sheet=sheet))[0]
            except InputError as error:
                if "has no sheet" not in str(error):
                    raise
    else:
        yield read_cells(path, ReadOptions())[0]


class Slots:
    """Each slot's cells, by its name in any case. `unread` lists those that nothing asked for."""

    def __init__(self, path: Path) -> None:
        self.path, self._asked = path, set[str]()
        self._rows: dict[str, tuple[str, str, list[CellValue]]] = {}
        for cells in sheets_of(path):
            for number in range(len(cells.codes)):
                name, *values = cells.row(number)
                key = _OLD_NAMES.get(as_text(name).lower(), as_text(name).lower())
                if key and key != "slot" and not any(self._rows.get(key, ("", "", []))[2]):
                    self._rows[key] = (as_text(name), f"{cells.name}, row {number + 1}", values)
        every = (each for _, _, values in self._rows.values() for each in values)
        self._decimal = usual_decimal_mark(every)

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._rows

    def text(self, name: str) -> str:
        """Return a slot's first cell as text."""
        self._asked.add(name.lower())
        values = self._rows[name.lower()][2] if name in self else []
        return as_text(values[0]) if values else ""

    def numbers(self, name: str) -> list[float]:
        """Return a slot's numbers, up to the first blank or remark."""
        self._asked.add(name.lower())
        label, place, values = self._rows.get(name.lower(), ("", "", []))
        parsed = [parse_number(each, self._decimal) if each != "" else None for each in values]
        found = [each[0] for each in parsed[: [*parsed, None].index(None)] if each]
        after = as_text(values[len(found)]) if len(values) > len(found) else ""
        if any(parsed[len(found) :]) or _DAMAGED.fullmatch(after) or (after and not found):
            bad = quoted(values[len(found)]) if values[len(found)] != "" else "a blank"
            raise InputError(f"{place}: {label} has {bad} where a number should be.")
        return found

    def bounds(self, name: str) -> tuple[float, float] | None:
        """Return a slot's lower and upper bound, which are the same for one value."""
        if len(found := self.numbers(name)) > 2:
            label, place, _ = self._rows[name.lower()]
            raise InputError(f"{place}: {label} needs one value or two bounds, not {len(found)}.")
        return (min(found), max(found)) if found else None

    def unread(self) -> list[str]:
        """Return the slots that hold more than zeros, and were not asked for."""
        return [
            label
            for key, (label, _, values) in self._rows.items()
            if key not in self._asked and any(as_text(e) not in ("", "0") for e in values)
        ]


Bounds = tuple[float, float]
NEEDED = (
    *("maxage", "M", "h", "Perr", "Linf", "K", "L50", "D"),
    *("nyears", "EffYears", "EffLower", "EffUpper", "L5", "LFS"),
)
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
_HALF, _MOST = (1 - math.sqrt(math.log(each) / math.log(0.05)) for each in (0.5, 0.95))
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
        if missing := [name for name in NEEDED if not slots.numbers(name)]:
            raise InputError(f"{path}: has no value for {listed(missing, most=20)}. Fill them in.")
        return _Model(slots).imported()


def _is_data_file(path: Path) -> bool:
    return path.is_file() and "openMSE" in read_cells(path, ReadOptions(sheet=1))[0].form


def _setting(bounds: Bounds, digits: int = 10) -> Any:
    low, high = (float(f"{each:.{digits}g}") for each in bounds)
    return low if low == high else {"uniform": [low, high]}


class _Model:
    """One operating model, as it is turned into a scenario."""

    def __init__(self, slots: Slots) -> None:
        self.slots, self.notes = slots, list[str]()
        self.tables: dict[str, pd.DataFrame] = {}
        self.comments: dict[str, str] = {}

    def _copied(self, place: str, keys: dict[str, str]) -> Table:
        """Return the slots that have a key of the same meaning."""
        found = {}
        for slot, key in keys.items():
            if bounds := self.slots.bounds(slot):
                found[key], self.comments[f"{place}.{key}".lstrip(".")] = _setting(bounds), slot
        return found

    def _need(self, slot: str) -> Bounds:
        return self.slots.bounds(slot) or (0.0, 0.0)

    def _bias(self, slot: str) -> Table | None:
        """Return a lognormal multiplier with a mean of one."""
        cv = self._need(slot)[1]
        return {"lognormal": [round(1 / math.sqrt(1 + cv**2), 4), cv]} if cv else None

    def imported(self) -> Imported:
        """Return the scenario."""
        name = self.slots.text("Name") or self.slots.path.stem
        scenario: Table = {"title": f"{name}, from openMSE: which rule is the best?"}
        scenario |= self._copied("", {"nsim": "replicates", "proyears": "years", "seed": "seed"})
        biases = {key: self._bias(slot) for slot, key in _BIASES.items()}
        scenario |= {
            "stock": self._stock(),
            "operating_model": {"step": "year"},
            "fishery": self._fishery() | {"history": self._history()},
            "metrics": {"depletion": "spawning"},
            "monitoring": self._monitoring(),
            "bias": {key: each for key, each in biases.items() if each},
            "management": self._management(),
        }
        self.comments |= {f"bias.{key}": slot for slot, key in _BIASES.items()}
        for label in _LABELS:
            self.slots.text(label)
        unread, left_out = {each.lower(): each for each in self.slots.unread()}, []
        for reason, names in _REASONS.items():
            if found := [unread.pop(each.lower()) for each in names if each.lower() in unread]:
                left_out.append(f"{reason}: {', '.join(found)}.")
        left_out += [f"Other slots: {', '.join(unread.values())}."] * bool(unread)
        return Imported(
            scenario=scenario,
            tables=self.tables,
            comments=self.comments,
            carried=[
                "M, growth, maturity and recruitment. Bounds are uniform distributions.",
                f"The trend of effort over {self._need('nyears')[0]:g} years, which each replicate "
                "scales to reach its own depletion of spawning biomass.",
                f"Observation errors: {listed(list(scenario['monitoring'])) or 'none'}.",
                *[f"Biases in {listed(list(scenario['bias']))}."] * bool(scenario["bias"]),
                *["The interval and errors of management."] * bool(scenario["management"]),
            ],
            approximated=self.notes,
            left_out=[
                *left_out,
                "Any custom parameters (cpars), which live in R and not in files.",
            ],
        )

    def _stock(self) -> Table:
        stock = self._copied("stock", _STOCK) | {"plus_group": True}
        curve = self._need("SRrel")[0] or 1
        if curve not in (1, 2):
            raise InputError(
                f"{self.slots.path}: SRrel is {curve:g}. Only 1 and 2 can be imported."
            )
        if curve == 2:
            stock["stock_recruit"], self.comments["stock.stock_recruit"] = "ricker", "SRrel"
        if self.slots.numbers("M2") or self._need("Mexp") != (0, 0):
            raise InputError(
                f"{self.slots.path}: has an M that depends on age or size (M2 or Mexp), and one M "
                "would misstate the stock. Clear those slots, then give it in stock.at_age."
            )
        if self._need("AC")[0] < 0:
            stock["autocorrelation"] = _setting((0, max(self._need("AC")[1], 0)))
            self.notes.append("AC is kept from going under 0.")
        (shortest, longest), steps = self._need("L50"), self._need("L50_95")
        if steps[1]:
            low = max(shortest + steps[0], longest)
            stock["l95"] = _setting((low, max(longest + steps[1], low)))
            self.comments["stock.l95"] = "L50 + L50_95"
            if shortest < longest:
                self.notes.append("l95 is drawn apart from l50, over the range of L50 + L50_95.")
        return stock

    def _lengths(self, first: str, full: str) -> tuple[Floats, Floats]:
        """Return the bounds of two lengths, which may be multiples of that at maturity."""
        is_relative = self.slots.text("isRel").lower() in ("true", "t", "1")
        unit = np.array(self._need("L50")) if is_relative else np.ones(2)
        start, end = (unit * self._need(each) for each in (first, full))
        if (start > end).any():
            raise InputError(f"{self.slots.path}: {first} must not be above {full}.")
        return start, end

    def _fishery(self) -> Table:
        start, full = self._lengths("L5", "LFS")
        half, width = start + _HALF * (full - start), np.sort((_MOST - _HALF) * (full - start))
        gear = {"sl50": _setting(tuple(half), 4), "width": _setting(tuple(width), 4)}
        gear = gear if width.all() else {"lc": gear["sl50"]}
        if self.slots.bounds("Vmaxlen") not in (None, (1, 1)):
            gear["at_linf"] = _setting(tuple(np.maximum(self._need("Vmaxlen"), 0.01)))
        self.notes.append(
            "Selectivity is logistic, through the same 50% and 95% as L5 and LFS give."
        )
        self.comments["fishery.selectivity"] = "L5, LFS and Vmaxlen"
        fishery: Table = {"selectivity": gear}
        start, full = self._lengths("LR5", "LFR")
        if full.any():
            fishery["min_length"] = _setting(tuple(start + _HALF * (full - start)), 4)
            self.comments["fishery.min_length"] = "LR5 and LFR"
            self.notes.append("Retention is a size limit, where LR5 and LFR keep half of the fish.")
        if self.slots.bounds("Rmaxlen") not in (None, (1, 1)):
            self.notes.append("Large fish are all kept, though Rmaxlen is under 1.")
        if discarded := sum(self._need("DR")) / 2:
            ages = np.arange(int(self._need("maxage")[1]) + 1)
            self.tables["retention.csv"] = pd.DataFrame({"age": ages, "retention": 1 - discarded})
            fishery["at_age"], self.comments["fishery.at_age"] = "retention.csv", "DR"
            self.notes.append(f"DR is the middle of its bounds, {discarded:g}.")
        fishery |= self._copied("fishery", {"Fdisc": "release_mortality", "maxF": "max_f"})
        low, high = self._need("qinc")
        if low or high:
            fishery["effort_creep"] = _setting((low / 100, high / 100))
            self.comments["fishery.effort_creep"] = "qinc, as a share"
        return fishery

    def _history(self) -> Table:
        years = int(self._need("nyears")[0])
        at, low, high = (
            np.array(self.slots.numbers(f"Eff{e}")) for e in ("Years", "Lower", "Upper")
        )
        if not len(at) == len(low) == len(high) or (np.diff(at) <= 0).any():
            raise InputError(
                f"{self.slots.path}: EffYears must rise, with an EffLower and an EffUpper for "
                f"each. They have {len(at)}, {len(low)} and {len(high)} values."
            )
        history = {"years": years} | self._copied("fishery.history", {"D": "depletion"})
        history |= {"initial_f": 0, "max_f": HISTORY_MAX_F}
        self.comments["fishery.history.max_f"] = "so that every replicate reaches its depletion"
        self.comments["fishery.history.f"] = "EffLower and EffUpper; only their shape matters"
        self.notes.append(
            "maxF limits only the managed years. A history that needs more F for its depletion "
            "takes it, and is not drawn again."
        )
        if len(at) > 1 and len(at := 1 + (at - at[0]) * (years - 1) / np.ptp(at)) < years:
            history["at"] = at.round(3).tolist()
        elif len(at) > 1:
            low, high = (np.interp(np.arange(1, years + 1), at, each) for each in (low, high))
        pairs = zip(np.minimum(low, high), np.maximum(low, high), strict=True)
        return history | {"f": [_setting(each, 3) for each in pairs]}

    def _monitoring(self) -> Table:
        reports = self._copied("monitoring.reports", {"Cobs": "catch_cv", "Eobs": "effort_cv"})
        biases = {"catch_bias": self._bias("Cbiascv"), "effort_bias": self._bias("Ebiascv")}
        found = {
            "reports": ("reported", reports | {k: each for k, each in biases.items() if each}),
            "index": ("index", self._copied("", {"Iobs": "cv", "beta": "hyperstability"})),
            "lengths": ("lengths", self._sample("CAL")),
            "ages": ("ages", self._sample("CAA")),
        }
        if len(set(self._need("beta"))) > 1:
            self.notes.append("beta is uniform between its bounds, and not on the log scale.")
        return {name: {"use": use} | options for name, (use, options) in found.items() if options}

    def _sample(self, kind: str) -> Table:
        size, effective = self._need(f"{kind}_nsamp"), self._need(f"{kind}_ESS")
        if not size[0]:
            return {}
        if effective[1] > size[0]:
            effective = (min(effective[0], size[0]), size[0])
            self.notes.append(f"{kind}_ESS is kept within the smallest {kind}_nsamp.")
        return {"size": _setting(size)} | (
            {"effective_size": _setting(effective)} if effective[0] else {}
        )

    def _management(self) -> Table:
        keys = {"TACFrac": "implementation_bias", "TACSD": "implementation_cv"}
        for quota, effort in (("TACFrac", "TAEFrac"), ("TACSD", "TAESD")):
            if self.slots.bounds(effort) not in (None, self.slots.bounds(quota)):
                self.notes.append(f"{quota} serves for effort too, in place of {effort}.")
        return self._copied("management", {"interval": "interval"} | keys)
