"""Workbooks, R's files, code pages, and the data files of other programs."""

import datetime
import gzip
import io
import re
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import mse
from mse.data_files.read_data import read_data
from mse.file_formats.options import ReadOptions
from mse.file_formats.workbooks import _xlsb_span
from tests.helpers.paths import ROOT
from tests.helpers.reading import contents, data_of, each_answer

R_FILES = ROOT / "tests" / "data" / "r"
MERGED = [["year", "gear", "catch"], [2020, "net", 7], [None, "pot", 5], [2021, "net", 3]]


@pytest.fixture(autouse=True)
def _in_folder(write):
    """Every test writes in a folder of its own."""


def workbook(rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save("a.xlsx")
    return ["a.xlsx"]


def edited(path, pattern, new):
    with (
        zipfile.ZipFile(io.BytesIO(Path(path).read_bytes())) as old,
        zipfile.ZipFile(path, "w") as out,
    ):
        for name in old.namelist():
            out.writestr(name, re.sub(pattern, new, old.read(name)))
    return [path]


@pytest.mark.parametrize(
    ("form", "value"),
    [("0%", 0.2), ("0.0%_)", 0.2), ("0.0%;[Red]-0.0%", 0.2), ('0"%"', 20), ("0\\%", 20), ("0", 20)],
)
def test_a_percentage_is_what_its_format_shows(form, value):
    def styled(book):
        book.active["C2"].number_format = form

    files = workbook([["year", "cpue", "cv (%)"], [2020, 4, value]], styled)
    assert contents(data_of(files))["index_cv"] == [0.2]


def test_a_merged_label_covers_its_rows_and_a_merged_amount_counts_once():
    files = workbook(MERGED, lambda book: book.active.merge_cells("A2:A3"))
    assert contents(data_of(files)) == {"catch": [12, 3]}
    files = workbook(MERGED, lambda book: [book.active.merge_cells(e) for e in ("A2:A3", "C2:C3")])
    assert contents(data_of(files)) == {"catch": [7, 3]}


@pytest.mark.parametrize("folder", [b"/xl/worksheets/", b"worksheets/", b"../xl/worksheets/"])
def test_merged_cells_are_those_of_the_sheet_that_is_read(folder):
    def with_title_sheet_moved_first(book):
        book.active.merge_cells("A2:A3")
        book.create_sheet("title & notes").merge_cells("C2:C4")

    workbook(MERGED, with_title_sheet_moved_first)
    # The order of the sheets need not be that of their files, whose paths may be relative.
    edited("a.xlsx", rb"(<sheet [^>]*>)(<sheet [^>]*>)", rb"\2\1")
    files = edited("a.xlsx", rb'Target="/xl/worksheets/', b'Target="' + folder)
    assert openpyxl.load_workbook("a.xlsx").sheetnames == ["title & notes", "Sheet"]
    assert contents(data_of(files)) == {"catch": [12, 3]}


def test_formulas_that_are_calculated_by_hand_give_a_warning():
    workbook(
        [["year", "catch"], [2020, "=3+4"]], lambda b: setattr(b.calculation, "calcMode", "manual")
    )
    (warning,) = read_data(edited("a.xlsx", rb"<v ?/>|<v></v>", b"<v>7</v>")).warnings
    assert "their results may be out of date" in warning


def test_excels_escapes_are_undone():
    files = workbook([["year", "catch_x000D_\n(t)"], [2020, "7_x000D_"]])
    assert contents(data_of(files)) == {"catch": [7]}


@pytest.mark.parametrize("day", [datetime.date(2020, 6, 1), 42521])
def test_dates_may_count_from_1904(day):
    files = workbook(
        [["date", "length"], [day, 30]], lambda b: setattr(b, "epoch", CALENDAR_MAC_1904)
    )
    assert data_of(files).years.tolist() == [2020]


def test_a_hidden_sheet_is_read_only_when_asked_for():
    def with_old_sheet(book):
        old = book.create_sheet("old", 0)
        old.append(["year", "catch"])
        old.append([2020, 99])
        old.sheet_state = "hidden"
        book.active = 1

    files = workbook([["year", "catch"], [2020, 7]], with_old_sheet)
    assert contents(data_of(files)) == {"catch": [7]}
    assert each_answer(files, {"sheet": 1}) == [{"catch": [7]}, {"catch": [99]}]
    assert each_answer(workbook([["Catches of hake"]], with_old_sheet)) == [{"catch": [99]}]


def test_a_formula_with_a_placeholder_for_its_result_is_refused():
    workbook([["year", "catch"], [2020, "=3+4"]])
    assert contents(data_of(edited("a.xlsx", rb"<v ?/>|<v></v>", b"<v>7</v>"))) == {"catch": [7]}
    with pytest.raises(mse.InputError, match="row 2, column 2 is a formula with no saved result"):
        data_of(edited("a.xlsx", rb"<v>7</v>", b"<v>0</v>"))
    assert contents(data_of(edited("a.xlsx", rb'fullCalcOnLoad="1"', b""))) == {"catch": [0]}


def old_workbook(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            if rows[r + 1 :] and rows[r + 1][c] is None:
                sheet.write_merge(r, r + 1, c, c, value)
            elif value is not None:
                sheet.write(r, c, value)
    book.save("a.xls")
    return ["a.xls"]


def open_document():
    pd.DataFrame(MERGED[1:], columns=MERGED[0]).ffill().set_index(["year", "gear"]).to_excel(
        "a.ods"
    )
    return ["a.ods"]


def test_xls_and_ods_are_read_with_their_merged_cells():
    assert contents(data_of(old_workbook(MERGED))) == {"catch": [12, 3]}
    assert contents(data_of(open_document())) == {"catch": [12, 3]}


def test_a_percentage_whose_format_cannot_be_seen_is_refused():
    with pytest.raises(mse.InputError, match="may be shown as a percentage"):
        data_of(old_workbook([["year", "cpue", "cv (%)"], [2020, 4, 0.2]]))


def test_new_formats_have_the_size_limits_of_the_old():
    open_document()
    far = rb'<table:table-row table:number-rows-repeated="90000000">'
    with pytest.raises(mse.InputError, match="over the limit of 50,000,000 cells"):
        data_of(edited("a.ods", rb"<table:table-row>", far))
    Path("a.rds").write_bytes(gzip.compress(b"X\n" + bytes(30_000_000)))
    with pytest.raises(mse.InputError, match="too much to open safely"):
        data_of(["a.rds"])
    # A row's record, then a number's, as [MS-XLSB] lays them out.
    records = (
        b"\x00\x04" + struct.pack("<I", 999_999) + b"\x05\x10" + struct.pack("<IId", 16_383, 0, 1)
    )
    assert _xlsb_span(records) == (1_000_000, 16_384)


SERIES = {"catch": [100, 120, None, 90], "index": [1, 0.9, 0.8, 0.7]}
MATRIX = {(2019 + i, 25 + 10 * j): 1 + i + 2 * j for i in range(2) for j in range(3)}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("series.rds", SERIES),
        ("years-down.rds", {"fish": MATRIX}),
        ("spict.rds", {"catch": [30, 70], "index": [5, 4]}),
    ],
)
def test_rs_files_hold_what_r_saved(name, expected):
    assert contents(data_of([R_FILES / name])) == expected


def test_a_matrix_too_small_to_show_its_layout_is_asked_about():
    assert each_answer([R_FILES / "years-across.rds"])[1] == {"fish": MATRIX}


def test_a_workspace_offers_each_of_its_tables():
    fish = {"fish": {(2019, 31): 1, (2019, 35): 1, (2020, 42): 2}}
    series, lengths, both = each_answer([R_FILES / "two.RData"])
    assert (series, lengths) == (SERIES, fish) and both.keys() == (SERIES | fish).keys()


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Merlu européen"),
        ("cp1250", "Dorsz bałtycki"),
        ("cp1251", "Треска атлантическая"),
        ("cp932", "マサバ太平洋系群"),
        ("gb18030", "小黄鱼东海种群"),
    ],
)
def test_a_code_page_changes_no_number_and_can_be_stated(encoding, name):
    Path("a.csv").write_bytes(f"year,species,catch\n2020,{name},7\n".encode(encoding))
    assert contents(data_of(["a.csv"])) == {"catch": [7]}
    assert list(read_data(["a.csv"], ReadOptions(encoding=encoding)).stocks) == [name]


@pytest.mark.parametrize("name", ["Merlu européen", "Cação", "Rødspætte", "Huachinango Yucatán"])
@pytest.mark.parametrize(
    "encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_and_western_text_need_no_setting(encoding, name):
    Path("a.csv").write_bytes(f"año,species,catch\r\n2020,{name},7\r\n".encode(encoding))
    stocks = read_data(["a.csv"]).stocks
    assert list(stocks) == [name]
    assert stocks[name].years.tolist() == [2020]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_stated_code_page_leaves_a_unicode_file_alone(encoding):
    Path("a.csv").write_bytes("year,species,catch\n2020,Треска,7\n".encode(encoding))
    assert list(read_data(["a.csv"], ReadOptions(encoding="windows-1251")).stocks) == ["Треска"]


@pytest.mark.parametrize(
    ("encoding", "message"),
    [("utf-8", "is not text in utf-8"), ("windows-9999", '"windows-9999" is not known')],
)
def test_a_wrong_encoding_is_refused(encoding, message):
    Path("a.csv").write_bytes("year,species,catch\n2020,Mérou,7\n".encode("cp1252"))
    with pytest.raises(mse.InputError, match=message):
        data_of(["a.csv"], {"encoding": encoding})


BOTH = {"catch": [7, 5], "index": [2, 1]}
PROGRAMS = {
    "CMSY": ("Stock,yr,ct,bt / x,2020,7,2 / x,2021,5,1", BOTH),
    "openMSE": (
        "Name,x / Year,2020,2021 / Catch,7,5 / Abundance index,2,1 / CV Abundance index,0.3 / "
        "M,0.2 / CAL_bins,20,30,40 / CAL 2021,4,6",
        BOTH | {"index_cv": [0.3, 0.3], "fish": {(2021, 25): 4, (2021, 35): 6}},
    ),
    "Lowestoft": ("Landings (t) / 1 1 / 2020 2021 / 1 9 / 5 / 7 / 5", {"catch": [7, 5]}),
    "Lowestoft tuning": (
        "Surveys / 101 / Spring / 2020 2021 / 1 1 0.2 0.3 / -1 -1 / 2 4 / 3 3",
        {"index": [2, 1]},
    ),
    "SPiCT": (
        "time_start,time_end,fleet,obs / 2020,2020.5,1,3 / 2020.5,2021,1,4 / 2021,2022,1,5 / "
        "2020.3,2020.3,2,2 / 2021.3,2021.3,2,1",
        BOTH,
    ),
    "Stock Synthesis": (
        "#V3.30 / 2020 #_StartYr / 1 -1 1 1 0 net / 1 -1 1 1 0 pot / 3 1 1 2 0 acoustic / "
        "-999 1 1 50 0.1 / 2020 1 1 4 0.1 / 2020 1 2 3 0.1 / 2021 1 1 5 0.1 / 2021 1 3 99 0.1 / "
        "-9999 0 0 0 0 / 1 1 0 0 / 2 1 0 0 / 3 1 -1 0 / 2020 7 3 2 0.5 / 2021 7 3 1 0.5 / "
        "2021 7 -3 88 0.5 / -9999 1 1 1 1 / 0",
        BOTH | {"index_cv": [0.25, 0.5]},
    ),
}


@pytest.mark.parametrize("program", PROGRAMS)
def test_another_programs_file_is_read(write, program):
    text, expected = PROGRAMS[program]
    assert contents(data_of(write({"a.dat": text}))) == expected


@pytest.mark.parametrize("program", ["Lowestoft tuning", "Stock Synthesis"])
def test_one_that_is_cut_short_is_refused(write, program):
    with pytest.raises(mse.InputError, match=r"cut short|Check that it is complete"):
        data_of(write({"a.dat": PROGRAMS[program][0].rsplit(" / ", 1)[0]}))


def test_the_examples_of_stock_synthesis_openmse_and_jabba(reference):
    synthesis = data_of([reference / "stock-synthesis" / "data.ss"])
    assert (synthesis.catch[0], synthesis.index[2], synthesis.index_cv[2]) == (10015.9, 144745, 0.3)
    snapper = data_of([reference / "openmse" / "Red_snapper.csv"])
    assert (snapper.years[0], snapper.catch[0], len(snapper.lengths)) == (1872, 0.2365, 28)
    files = sorted((reference / "swordfish").iterdir())
    indices, errors = (pd.read_csv(each, index_col=0) for each in files[1:])
    found = data_of(files).all_indices()
    assert [name for name, _, _ in found] == list(indices)
    for name, index, cv in found:
        np.testing.assert_array_equal(
            [index, cv], [indices[name], errors[name].where(indices[name] > 0)]
        )
