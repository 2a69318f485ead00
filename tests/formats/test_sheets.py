from datetime import UTC, datetime

import openpyxl
import pytest

from gridward.errors import InvalidInputError
from gridward.formats.text.csv_writer import write_csv
from gridward.formats.text.sheets import read_sheet

THAI = "พิษณุโลก"
PLAIN = f"bus,p_mw\n{THAI},1.5\n007,1200.25\n"


@pytest.fixture
def sheet_of(tmp_path):
    def read(content, required=("bus", "p_mw"), optional=()):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sheet(tmp_path / "t.csv", required, optional)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(page) for page in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp874")),
        PLAIN.replace("\n", "\r\n") + "\x1a",
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Loads, by bus\n\n,,\n" + PLAIN.replace("\n", ",\n\n"),
        f' BUS , P (kW) ,# who\n {THAI} ,1500,me\n="007","1,200,250"',
        f"P MW;Bus\n1,5;{THAI}\nP MW;Bus\n1.200,25;007",
        f'bus,p_mw\n{THAI},"1,5"\n007,"1\xa0200,25"',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(sheet_of, content):
    sheet = sheet_of(content)
    assert [row.text("bus") for row in sheet] == [THAI, "007"]
    assert [row.number("p_mw") for row in sheet] == pytest.approx([1.5, 1200.25], rel=1e-15)
    assert sheet.numbers("p_mw") == pytest.approx([1.5, 1200.25], rel=1e-15)
    assert not sheet.notes


def test_a_workbook_reads_like_its_csv(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["A cover page"])
    table = book.create_sheet("Loads")
    for row in (["Title"], [], [None, "Bus", "P (MW)", "Time"], [None, 7.0, 1.234, "2024-03-04"]):
        table.append(row)
    table["D4"] = datetime(2024, 3, 4, 5, 6)
    book.save(tmp_path / "t.xlsx")
    (row,) = read_sheet(tmp_path / "t.xlsx", ["bus", "p_mw", "time"])
    assert (row.text("bus"), row.number("p_mw")) == ("7", 1.234)
    assert row.time("time") == datetime(2024, 3, 4, 5, 6)
    table["C4"] = "=1+1"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InvalidInputError, match="row 4: a formula has no stored result"):
        read_sheet(tmp_path / "t.xlsx", ["bus", "p_mw"])


@pytest.mark.parametrize("name", ["Süd", "Ærø", "Größe", "Château d\u2019Œx", "São João", "5 °C"])
def test_western_names_are_not_taken_for_thai(sheet_of, name):
    assert sheet_of(f"bus,p_mw\n{name},1".encode("cp1252"))[0].text("bus") == name


def test_an_unclear_code_page_is_refused_until_it_is_stated(sheet_of, monkeypatch):
    content = "bus,p_mw\nМосква,1".encode("cp1251")  # noqa: RUF001
    with pytest.raises(InvalidInputError, match=r"line 2: .*GRIDWARD_ENCODING"):
        sheet_of(content)
    monkeypatch.setenv("GRIDWARD_ENCODING", "cp1251")
    assert sheet_of(content)[0].text("bus") == "Москва"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bus;p_mw\na;1.234", "row 2: .* could be 1.234 or 1234"),
        ('bus,p_mw\na,"1,234"', "row 2: .* could be 1234 or 1.234"),
        ("bus,p_mw\na,1,5", "row 2: the row has more cells"),
        ("bus,p_mw\n\na,nan", "row 3: .* not a finite number"),
        ("bus,p_mw\na,1_0", "not a finite number"),
        ("bus,p_mw\na,", "row 2: p_mw is empty"),
        ('bus,p_mw\n"a,1\nb,2\n', "row 2: a quote is opened"),
        ("bus,p_hp\na,1", 'Did you mean "p_mw"'),
        ("bus,p_mw,q_mvr\na,1,1", 'Did you mean "q_mvar"'),
        ("bus,p_mw,p_kw\na,1,1", "both give p_mw"),
        ("bus,owner\na,1", "no column p_mw"),
        ("", "is empty"),
    ],
)
def test_an_ambiguous_or_wrong_table_is_refused_with_the_cause(sheet_of, content, message):
    with pytest.raises(InvalidInputError, match=message):
        sheet_of(content, optional=["q_mvar"]).numbers("p_mw")


def test_other_cells_settle_an_ambiguous_number(sheet_of):
    assert list(sheet_of("bus;p_mw\na;1.234\nb;0,5").numbers("p_mw")) == [1234, 0.5]
    assert list(sheet_of("bus;p_mw\na;1.234\nb;0.5").numbers("p_mw")) == [1.234, 0.5]


def test_an_extra_column_is_noted(sheet_of):
    assert "owner" in sheet_of("bus,p_mw,owner\na,1,me").notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-14T17:30:00",
        "2024/3/14 17:30",
        "14/03/2024 17:30:00.0",
        "3/14/24 5:30 PM",
        "14.03.2024 17:30",
        "14-Mar-2024 17:30",
        "March 14, 2024, 5:30 p.m.",
        "14/3/2567 17:30",
        "14 มี.ค. 2567 17:30",
        "20240314T173000",
    ],
)
def test_the_usual_spellings_of_a_time_agree(sheet_of, text):
    assert sheet_of(f"time;x\n{text}", ["time", "x"])[0].time("time") == datetime(
        2024, 3, 14, 17, 30
    )


def test_a_time_keeps_its_zone(sheet_of):
    sheet = sheet_of("time\n2024-03-14 07:00+07:00", ["time"])
    assert sheet[0].time("time") == datetime(2024, 3, 14, tzinfo=UTC)


def test_day_and_month_are_told_apart_by_other_rows_or_not_at_all(sheet_of):
    assert sheet_of("time\n01/02/2024\n13/02/2024", ["time"])[0].time("time").month == 2
    with pytest.raises(InvalidInputError, match="the day or the month first"):
        sheet_of("time\n01/02/2024", ["time"])[0].time("time")


def test_written_text_cannot_act_as_a_formula_and_reads_back(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "\t=d", "'=e", "'f", '="g"', "# h", THAI]
    write_csv(tmp_path / "t.csv", {"name": names, "p_mw": [-1.5] * len(names)})
    lines = (tmp_path / "t.csv").read_text(encoding="utf-8-sig").splitlines()
    assert not any(line.lstrip('"').startswith(("=", "+", "-", "@", "\t")) for line in lines)
    assert all(line.endswith(",-1.5") for line in lines[1:])
    assert [row.text("name") for row in read_sheet(tmp_path / "t.csv", ["name"])] == names


@pytest.mark.parametrize(
    ("name", "page", "warns"), [("Plzeň", "cp1250", True), ("Köln", "cp1252", False)]
)
def test_a_code_page_that_could_be_another_is_not_guessed_silently(
    tmp_path, caplog, name, page, warns
):
    (tmp_path / "t.csv").write_bytes(f"id\n{name}\n".encode(page))
    read_sheet(tmp_path / "t.csv", ["id"])
    assert ("GRIDWARD_ENCODING" in caplog.text) == warns
