"""Small studies give the tables that they gave in release 0.2 (commit 666c742).

The expected values are that release's own, so they show that a result has changed, and not that it
was right. Run one study with `-k`, such as `-k fleets-individual`.

The strategy "quota" of one-fleet was recorded again once its limit counted from the catch in force.
The strategies with a hockey stick were recorded again once that rule took its share from the advice
year's stock.

In `depletion` and `imported`, which measure spawning biomass, `b_over_bmsy` and `p_kobe_green` were
recorded again in release 0.3, since release 0.2 gave them for exploitable biomass.

All of "depletion" is from release 0.3, which corrected the stated depletion of a stock that spawns
after January.

A few results depend on the processor, and `tolerance` allows for that. On the computer that
recorded the tables, set EXACT_PINS=1 to hold those to 1e-9 too.
"""

import os
import runpy
from itertools import compress
from types import SimpleNamespace

import numpy as np
import pytest

from tests.helpers.paths import ROOT

FOLDER = ROOT / "tests" / "data" / "release-0.2" / "studies"
record = SimpleNamespace(**runpy.run_path(str(FOLDER / "record.py")))

RELATIVE = 1e-9
# A difference that should be zero, such as a quota's shortfall, is left with rounding error.
ABSOLUTE = 1e-12


def tolerance(study, table, column):
    """Return the relative tolerance of a column.

    Each comment gives the largest change seen when numba, NumPy, OpenBLAS and the C library were
    kept to the instructions of older x86 processors.
    """
    if os.environ.get("EXACT_PINS") == "1":
        return RELATIVE
    if study == "state-space" and table in ("estimates", "accuracy"):
        return 1e-2  # 1e-3
    if study == "state-space":
        return 3e-4  # 2e-5
    if study == "gedamke-hoenig":
        return 3e-7  # 2e-8
    if (table, column) == ("estimates", "se"):
        return 1e-7  # 4e-9
    return RELATIVE


def difference(actual, expected, relative):
    """Describe how a column differs from what was recorded, or return None."""
    if actual is None:
        return "is missing"
    if len(actual) != len(expected):
        return f"has {len(actual)} rows, not {len(expected)}"
    if all(isinstance(value, float) for value in actual + expected):
        same = np.isclose(actual, expected, rtol=relative, atol=ABSOLUTE, equal_nan=True)
    else:
        same = np.array(actual, dtype=object) == np.array(expected, dtype=object)
    rows = np.flatnonzero(~same)
    if len(rows) == 0:
        return None
    first = rows[0]
    return f"differs in {len(rows)} rows: row {first} is {actual[first]!r}, not {expected[first]!r}"


def only_recorded(table, recorded, key):
    """Return the rows of a table whose `key` has one of the values that were recorded."""
    known = set(recorded[key])
    is_kept = [value in known for value in table[key]]
    return {column: list(compress(values, is_kept)) for column, values in table.items()}


@pytest.mark.parametrize("study", record.STUDIES)
def test_a_study_gives_the_tables_of_release_0_2(study, tmp_path):
    """A later release may add tables, columns, metrics and estimated quantities."""
    tables = record.tables_of(record.run_study(study, tmp_path))
    for name, key in (("estimates", "quantity"), ("performance", "metric")):
        if name in tables:
            tables[name] = only_recorded(tables[name], record.expected_tables(study)[name], key)
    problems = []
    for table, columns in record.expected_tables(study).items():
        for column, expected in columns.items():
            actual = tables.get(table, {}).get(column)
            problem = difference(actual, expected, tolerance(study, table, column))
            if problem:
                problems.append(f"{table}.{column} {problem}")
    assert not problems, "\n".join(problems)
