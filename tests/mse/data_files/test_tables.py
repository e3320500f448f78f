import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mse import InputError
from mse.data_files.read_data import read_data
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import read_tables

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    """Read tables given as text, in which a slash with spaces round it ends a row."""

    def call(*tables, **options):
        paths = [tmp_path / f"{name}.csv" for name in "abc"[: len(tables)]]
        for path, table in zip(paths, tables, strict=True):
            path.write_text(table.replace(" / ", "\n"), encoding="utf-8")
        return read_data(paths, ReadOptions(**options))

    return call


def fish(reading):
    """Return {(year, length): count} for the one stock."""
    (data,) = reading.stocks.values()
    rows = ((s.year, *each) for s in data.lengths for each in zip(s.lengths, s.counts, strict=True))
    return {(year, round(length, 6)): count for year, length, count in rows if count}


def same(actual, expected):
    np.testing.assert_allclose(actual, expected)


@pytest.mark.parametrize("header", ["", "Head"])
@pytest.mark.parametrize("years", ["SingYr", "MultiYr"])
@pytest.mark.parametrize("kind", ["LRaw", "LFreq"])
def test_each_lbspr_layout_gives_the_fish_in_its_columns(reference, kind, years, header):
    path = reference / "lbspr" / f"{kind}_{years}{header}.csv"
    table = pd.read_csv(
        path, header=0 if header else None, index_col=0 if kind == "LFreq" else None
    )
    expected = {}
    for number, (name, column) in enumerate(table.items(), 1):
        counts = column if kind == "LFreq" else column.value_counts()
        expected |= {(int(name) if header else number, at): n for at, n in counts.items() if n}
    reading = read_data([path])
    assert fish(reading) == expected
    assert {w for s in reading.stocks[""].lengths for w in s.widths} == {5 * (kind == "LFreq")}
    assert f"{sum(expected.values()):,} fish" in reading.notes[0]
    assert ("--set year=" in reading.notes[0]) == (not header)
    assert not reading.warnings


def test_the_ices_files_give_the_worked_example(reference):
    data = read_data(sorted((reference / "ices").glob("*.csv"))).stocks[""]
    assert (data.years[0], data.years[-1], data.catch[-1]) == (1987, 2021, 1615)
    assert (data.advice[-1].year, data.advice[-1].catch) == (2022, 1742)
    assert data.index[-2:].mean() / data.index[-5:-2].mean() == pytest.approx(0.739, abs=5e-4)
    assert data.lengths[-1].mean_from(260).mean == pytest.approx(319.2, abs=0.05)


@pytest.mark.parametrize("name", ["abdat", "dataspm", "pttuna", "schaef"])
def test_the_production_series_are_read_as_pandas_reads_them(reference, name):
    path = reference / "production" / f"{name}.csv"
    data, table = read_data([path]).stocks[""], pd.read_csv(path)
    same([data.years, data.catch, data.index], table[["year", "catch", "cpue"]].T)


def test_the_goosefish_means_keep_their_sample_sizes(reference):
    path = reference / "mean-length" / "goosefish.csv"
    means = read_data([path]).stocks[""].mean_lengths
    same([(each.year, each.mean, each.fish) for each in means], pd.read_csv(path))


def test_a_surveys_output_gives_an_index_a_mean_length_and_lc_for_each_species(read):
    stocks = read(
        "year,species,density,density_se,mean_length,mean_length_se,n,lc / "
        "2012,hogfish,2,0.5,33,0.3,90,30 / 2012,coney,0.1,0.01,,,0,20"
    ).stocks
    hogfish, mean = stocks["hogfish"], stocks["hogfish"].mean_lengths[0]
    assert (hogfish.index[0], hogfish.index_cv[0], hogfish.life_history.lc) == (2, 0.25, 30)
    assert (mean.mean, mean.se, mean.fish) == (33, 0.3, 90)
    assert not hogfish.other_indices
    assert not stocks["coney"].mean_lengths


@pytest.mark.parametrize(
    ("labels", "options", "lengths", "widths"),
    [
        ("10-20|20-30|30-50", {}, [15, 25, 40], [10, 10, 20]),
        ("10-19|20-29|30-39", {}, [15, 25, 35], [10, 10, 10]),
        ("10–14,9|15–19,9|20+", {}, [12.5, 17.5, 22.5], [5, 5, 5]),
        ("<10|[10,15)|(15,20]", {}, [7.5, 12.5, 17.5], [5, 5, 5]),
        ("5|15|45", {}, [5, 15, 45], [10, 10, 10]),
        ("2.5|7.5|15|25", {}, [2.5, 7.5, 15, 25], [5, 5, 10, 10]),
        ("1|3|5|9|15|21", {}, [1, 3, 5, 9, 15, 21], [2, 2, 2, 6, 6, 6]),
        ("30.05|30.15|30.25", {}, [30.05, 30.15, 30.25], [0.1, 0.1, 0.1]),
        ("0|5|10|20|30", {"bins": "lower"}, [2.5, 7.5, 15, 25, 35], [5, 5, 10, 10, 10]),
    ],
)
def test_class_labels_give_midpoints_and_widths(read, labels, options, lengths, widths):
    rows = " / ".join(f"{label};3" for label in labels.split("|"))
    (sample,) = read(f"length;2010 / {rows}", **options).stocks[""].lengths
    same([sample.lengths, sample.widths], [lengths, widths])


def test_each_source_keeps_its_own_classes(read):
    rows = [
        f"2010,{name},{w * (i + 0.5)},1.5" for name, w in (("a", 2), ("b", 5)) for i in (4, 5, 7)
    ]
    a, b = read(" / ".join(["year,source,length,n", *rows])).stocks[""].lengths
    assert (set(a.widths), set(b.widths), a.fish) == ({2}, {5}, 4.5)


def test_a_trip_with_no_fish_is_still_a_sampling_unit(read):
    table = "year,trip,length,n / 2010,a,30,1 / 2010,b,40,3 / 2010,c,,0"
    mean = read(table).stocks[""].lengths[0].mean_from(1)
    # The residuals are -7.5, 7.5 and 0, over three trips with 4/3 fish each.
    same([mean.mean, mean.se], [37.5, np.sqrt(112.5 / 2 / 3) / (4 / 3)])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("year,10,20,30 / 2010,0,1,2", {}),
        ("year,lower,upper,n / 2010,15,25,1 / 2010,25,35,2", {}),
        ("Date,Length / 3/4/2010,20 cm / 31.12.2010,30 cm / 5 May 2010,30 cm", {}),
        ("Date,Length / 40300,20 / 40301,30 / 40302,30", {}),
        ("Year,Length / ,cm / 2010,20 / Year,Length / 2010,30 / 2010,30 / Source: a survey", {}),
        ("Species:,Hogfish / Year,1999 / year,length / 2010,20 / 2010,30 / 2010,30", {}),
        ('"year" "length" / "1" 2010 20 / "2" 2010 30 / "3" 2010 30', {}),
        ("year,length,unit / 2010,20,cm / 2010,300,mm / 2010,30,cm", {}),
        ("Length,2010,2011,Total / 20,1,0,1 / 30,2,0,2 / 40,0,0,0 / ,3,0,3", {}),
        ("20,0 / 30,0 / 30,0", {"decimal": "comma", "year": 2010}),
        (
            "when,FL,TL / 2010,20,22 / 2010,30,33 / 2010,30,33",
            {"columns": {"year": 1, "length": "fl"}},
        ),
    ],
)
def test_other_ways_to_write_three_fish(read, table, options):
    assert fish(read(table, **options)) == {(2010, 20): 1, (2010, 30): 2}


def test_series_in_separate_files_line_up_by_year(read):
    data = read(
        "year,landings,discards / 2003,5,1 / 2000,0,0 / 2001,7,2 / 2004,,",
        "year,survey index,CV (%),cpue trawl / 2003,2,20,- / 2001,4,10,9",
    ).stocks[""]
    same([data.catch, data.index], [[0, 9, NAN, 6], [NAN, 4, NAN, 2]])
    same(
        [data.index_cv, data.other_indices["cpue trawl"]],
        [[NAN, 0.1, NAN, 0.2], [NAN, 9, NAN, NAN]],
    )


def test_row_numbers_called_index_are_not_an_index_of_abundance(read):
    rows = [f"{i},{2000 + i},{9 - i}" for i in range(6)]
    same(read(" / ".join(["index,year,cpue", *rows])).stocks[""].index, [9, 8, 7, 6, 5, 4])


def test_fleets_that_differ_only_in_power_give_one_index(read):
    rows = [
        f"{y},{f},{q * b * 10},10" for y, b in ((1, 4), (2, 2)) for f, q in (("a", 1), ("b", 3))
    ]
    reading = read(" / ".join(["year,fleet,catch,effort", *rows]))
    data = reading.stocks[""]
    same([*data.catch, data.index[0] / data.index[1]], [160, 80, 2])
    assert len(reading.exhibits) == 1


def test_files_in_different_units_are_converted_and_that_is_said(read):
    reading = read("year,length (cm) / 2010,30", "year,Length_mm / 2011,400")
    assert (fish(reading), reading.length_unit) == ({(2010, 30): 1, (2011, 40): 1}, "cm")
    assert "converted from mm to cm" in reading.notes[1]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("year,length / 2010,20 / 2010,NA / 2010,30", "Left out row 3: no length"),
        ("length,2010,2011 / 5,1,0 / 15,2,0", "no fish in 2011"),
        ("length,2010 / 10,1 / 20,2", "--set bins=lower"),
        ("year,landings,discards / 2010,5, / 2011,5,1", '"discards" is blank in 2010'),
    ],
)
def test_what_is_left_out_or_assumed_is_warned_of(read, table, said):
    assert said in " ".join(read(table).warnings)


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (
            "Title /  / year,length / 2010,20 / 2010,2O",
            'a.csv: row 5, column "length": "2O" is not',
        ),
        ("length / abc / 20 / 30", 'row 2, column "length"'),
        ("year,catch / 2010,-999", "is negative"),
        ("year,catch / 2010,12¹", "is not a number"),
        ("number,length" + "".join(f" / {i},40" for i in range(1, 12)), "columns.count=false"),
        ("year,catch / 2010,inf", "is not a number"),
        ("year,catch / 2010,1 / 2010,2", "row 3.*second value"),
        ("year,catch / 2010,1 / 2011,1,234", "row 3 has 3 cells"),
        ("year,catch / 2010,1 / 201,2 / 2012,1", "row 3.*far from the other years"),
        ("year,catch / 2010,1 / ,2", "row 3.*is blank"),
        ("year;catch / 2010;1.234 / 2011;987", "--set decimal="),
        ("year;catch / 2010;1.5 / 2011;2,5 / 2012;3,5", "row 2.*Use one mark"),
        ("42,5 / 31,2 / 55,1", "--set decimal="),
        ("date,length / 3/4/15,20", "four figures"),
        ("year,length / 2010,40 / 2011,41 / 2012,39", "--set layout=means"),
        ("length,males / 5,1 / 10,2 / 15,4 / 20,3 / 25,1", "--set columns.count="),
        ("FL,TL / 20,22 / 30,33", "--set columns.length="),
        ("40,3 / 42,11 / 40,2 / 45,1", "--set layout=raw"),
        ("1990,5,1 / 1991,6,2", "Add a header row"),
        ("1950 / 1700 / 2105", "the year or a fish"),
        ("length,2010,2010 / 5,1,1 / 15,2,2", "two columns are headed"),
        ("year,kind,length,n / 1,a,5,1 / 1,b,5,1 / 1,Total,5,3", "its own parts"),
        ('year,length,note / 1,20,"a / 1,30,b / 1,40,"c', "row 2 opens a quotation"),
        ("year,length / 1,20 cm / 1,300 mm", "is not in cm"),
        ("year,index,cv / 2010,1,25", "percentage"),
        ("year,mean length,lc / 1,40,30 / 2,41,35", "one lc"),
        ("year,length (cm) / 1,30 & year,length / 2,300", "(?s)b.csv.*--set file.b.length_unit=mm"),
        ("length / 30 & year,catch / 2010,5", "--set file.a.year=2010"),
        ("year,catch / 2010,5 & year,catch / 2010,6", "another file gives 5"),
        ("year,catch (t) / 2010,5 & year,catch (numbers) / 2011,6", "is in numbers of fish"),
        ("year,length", "no rows with numbers"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause_and_cure(read, tables, said):
    with pytest.raises(InputError, match=said):
        read(*tables.split(" & "))


def test_a_table_finds_columns_whatever_their_case_spaces_and_units(tmp_path):
    with (tmp_path / "a.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["Mean_Length (cm)", " PSU "], ["1,234.5", "005"], ["-", "NA"]])
    (table,) = read_tables(tmp_path / "a.csv")
    column = table.find("lbar", "mean length")
    same(table.numbers(column), [1234.5])
    assert (table.unit(column), table.find("year"), list(table.texts("PSU"))) == (
        "cm",
        None,
        ["005"],
    )


def test_a_dataframes_index_may_hold_its_years_or_classes():
    series = pd.DataFrame({"catch": [1.0, None, 3.0]}, index=range(2010, 2013))
    same(read_data([series]).stocks[""].catch, [1, NAN, 3])
    binned = pd.DataFrame({2010: [0, 1, 2]}, index=[10, 20, 30])
    assert fish(read_data([binned])) == {(2010, 20): 1, (2010, 30): 2}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def edited(path, old, new):
    with (
        zipfile.ZipFile(io.BytesIO(path.read_bytes())) as before,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as after,
    ):
        assert old in before.read("xl/worksheets/sheet1.xml")
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(old, new))
    return path


CATCH = [["year", "catch"], [2010, 5], [2011, 6]]


def test_several_sheets_of_data_need_a_choice(tmp_path):
    index = [["year", "cpue"], [2011, 1.234]]
    path = workbook(tmp_path / "a.xlsx", about=[["Notes"]], catch=CATCH, index=index)
    with pytest.raises(InputError, match=r"(?s)sheets catch, index\..*--set sheet="):
        read_data([path])
    data = read_data([path], ReadOptions(sheet=("Catch", "index"))).stocks[""]
    same([data.catch, data.index], [[5, 6], [NAN, 1.234]])


@pytest.mark.parametrize("stated", [b"A1:A1", b"A1:XFD1048576"])
def test_the_size_that_a_sheet_states_is_not_believed(tmp_path, stated):
    path = edited(workbook(tmp_path / "a.xlsx", catch=CATCH), b"A1:B3", stated)
    same(read_data([path]).stocks[""].catch, [5, 6])


def test_a_formula_gives_its_saved_result_or_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", catch=[*CATCH, [2012, "=B2+B3"]])
    with pytest.raises(InputError, match="row 4, column 2 is a formula"):
        read_data([path])
    empty = (
        b"<v />"
        if b"<v />" in zipfile.Path(path, "xl/worksheets/sheet1.xml").read_bytes()
        else b"<v></v>"
    )
    same(read_data([edited(path, empty, b"<v>11</v>")]).stocks[""].catch, [5, 6, 11])


@pytest.mark.parametrize(
    ("extra", "said"),
    [
        (b" " * 30_000_000, "would expand"),
        (b'<row r="9000"><c r="XFD9000"><v>1</v></c></row>', "over the limit"),
        (b"<row", "is damaged"),
    ],
    ids=["expansion", "far cell", "broken"],
)
def test_a_workbook_that_cannot_be_opened_safely_is_refused(tmp_path, extra, said):
    path = workbook(tmp_path / "a.xlsx", catch=CATCH)
    with pytest.raises(InputError, match=said):
        read_data([edited(path, b"</sheetData>", extra + b"</sheetData>")])


def test_a_damaged_old_workbook_is_told_how_to_be_saved(tmp_path):
    (tmp_path / "a.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1"))
    with pytest.raises(InputError, match="Save it again as xlsx or CSV"):
        read_data([tmp_path / "a.xls"])
