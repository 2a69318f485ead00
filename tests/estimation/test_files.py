"""Tables of measurements, and the commands that read and write them."""

import csv
import io
import json
import re

import openpyxl
import pandas
import pytest

from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.measurements import read_measurements, write_measurements
from gridward.report import write_report
from tests.estimation.meters import (
    FEEDER,
    client,
    estimate,
    feeder,
    feeder_measurements,
    reading,
    spoilt,
)
from tests.networks import line, two_buses
from tests.support import EXAMPLES, gridward

HEADER = "id,quantity,bus,to,value,sigma\n"
TABLE = HEADER + "แรงดัน,vm_kv,a,,115.2,0.5%\nP,p_kw,a,b,1234.5,12.25\nQ,q_mvar,b,,-0.25,0.01\n"


def without_origins(measurements):
    for one in measurements:
        one.ClearField("origin")
    return measurements


def workbook():
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in csv.reader(io.StringIO(TABLE)):
        book.active.append([float(c) if re.fullmatch(r"[-\d.]+", c) else c for c in row])
    book.active["F2"], book.active["F2"].number_format = 0.005, "0.0%"
    book.save(data)
    return data.getvalue()


SAVED = {
    "bom": TABLE.encode("utf-8-sig"),
    "utf-16 and tabs": TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "thai code page": TABLE.encode("cp874"),
    "decimal commas": TABLE.replace(",", ";").replace(".", ",").encode(),
    "title, gaps and case": (
        "Feeder 1\n\n"
        + TABLE.replace(HEADER, " ID , Quantity,BUS,To,Value,Sigma\n,,,,,\n").replace(
            "p_kw", "P (kW)"
        )
    ).encode(),
    "workbook": workbook(),
}


@pytest.mark.parametrize("way", SAVED)
def test_readings_are_the_same_however_a_spreadsheet_saved_them(tmp_path, way):
    (tmp_path / "saved").write_bytes(SAVED[way])
    assert without_origins(read_measurements(tmp_path / "saved")) == [
        reading("vm_kv", "a", value=115.2, sigma=None, sigma_pct=0.5, id="แรงดัน"),
        reading("p_kw", "a", "b", 1234.5, 12.25, id="P"),
        reading("q_mvar", "b", value=-0.25, id="Q"),
    ]


@pytest.mark.parametrize("time", ["2024-03-31 14:15", "31/03/2024 14:15", "3/31/2024 2:15 PM"])
def test_the_usual_spellings_of_a_time_are_one_time(tmp_path, time):
    (tmp_path / "m.csv").write_text(f"time,quantity,bus,value,sigma\n{time},vm_pu,a,1,0.01\n")
    assert read_measurements(tmp_path / "m.csv")[0].time == "2024-03-31T14:15:00"


def test_a_spreadsheets_day_number_is_not_taken_for_seconds(tmp_path):
    measurements = [reading("vm_pu", "a", value=1, time=time) for time in ("0", "45372.5")]
    write_measurements(path := tmp_path / "m.csv", measurements)
    assert without_origins(read_measurements(path)) == measurements
    path.write_text(path.read_text().replace("time_s", "time"))
    with pytest.raises(InvalidInputError, match=r"row 3: .*number for a date"):
        read_measurements(path)


def test_bus_numbers_that_were_saved_as_decimals_still_match(tmp_path):
    table = (EXAMPLES / "two-area" / "readings.csv").read_text()
    pandas.read_csv(io.StringIO(table)).to_csv(tmp_path / "floats.csv", index=False)
    assert ",8.0," in (tmp_path / "floats.csv").read_text()
    network = read_network(EXAMPLES / "two-area" / "two_area.raw")
    saved, plain = (
        client.estimate(network=network, measurements=read_measurements(path)).buses
        for path in (tmp_path / "floats.csv", EXAMPLES / "two-area" / "readings.csv")
    )
    assert [bus.vm_pu for bus in saved] == pytest.approx([bus.vm_pu for bus in plain])


def test_a_round_trip_loses_nothing(tmp_path):
    measurements = [
        reading("p_mw", "007", "b", -1 / 3, 0.1, id="=1+1", circuit="A", sigma_pct=2, time="1.5"),
        reading("vm_pu", "a", time="2024-03-31T14:15:00+07:00"),
    ]
    write_measurements(tmp_path / "m.csv", measurements)
    assert without_origins(read_measurements(tmp_path / "m.csv")) == measurements


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x,vm_pu,zz,,1,0.01", 'bus "zz" is not in the network'),
        ("x,p_mw,a,c,1,0.01", '"branch:a:c" is not in the network'),
        ("x,p_mw,b,c,1,0.01", "ambiguous. .*circuit"),
        ("x,vm_pu,a,b,1,0.01", "is read at one bus"),
        ("x,vm_pu,a,,1,0", "sigma is 0"),
        ("x,vm_pu,a,,1,-2", "sigma is -2"),
        ("x,vm_pu,a,,1,", "it has no sigma"),
        ("x,p_mw,a,,0,1%", "its value is 0"),
        ("x,va_deg,a,,3,1%", "cannot be a percent"),
        ("x,p_hp,a,,1,0.01", '"p_hp" is not one of the quantities'),
        ("x,vm_kv,c,,1,0.01", "has no nominal voltage"),
        ("x,vm_pu,a,,-1,0.01", "is a magnitude"),
        ("x,vm_pu,a,,1.O,0.01", "not a finite number"),
        ("x,p_mw,a,,1e200,0.01", "too large"),
    ],
)
def test_a_faulty_reading_is_named_by_file_and_row(tmp_path, row, cause):
    case = two_buses()
    case.buses.add(id="c")
    for _ in range(2):
        case.lines.add(**line("b", "c"))
    (tmp_path / "scada.csv").write_text(f"{HEADER}v,vm_pu,a,,1,0.01\n{row}\n")
    with pytest.raises(InvalidInputError, match=f"scada.csv, row 3: .*{cause}"):
        estimate(case, read_measurements(tmp_path / "scada.csv"))


def test_the_commands_simulate_reduce_and_name_a_bad_meter(tmp_path):
    meters = [FEEDER / "measurements" / name for name in ("set1.csv", "load_forecast.csv")]
    gridward("meters", "simulate", FEEDER, *meters, "--csv", "read.csv", cwd=tmp_path)
    write_measurements(
        tmp_path / "bad.csv", spoilt(read_measurements(tmp_path / "read.csv"), V_b26=1.2)
    )
    outputs = ("--out", "small.json", "--readings-out", "small.csv")
    assert "84 buses to 40" in gridward("reduce", FEEDER, "bad.csv", *outputs, cwd=tmp_path).stdout
    result = json.loads(
        gridward("estimate", "small.json", "small.csv", "--json", cwd=tmp_path).stdout
    )
    assert [(bad["id"], bad["origin"]) for bad in result["bad_measurements"]] == [
        ("V_b26", "small.csv, row 6")
    ]
    assert min(bus["vm_pu"] for bus in result["buses"]) == pytest.approx(0.9828, abs=1e-3)
    refused = gridward("estimate", "small.json", "bad.csv", code=2, cwd=tmp_path)
    assert 'bad.csv, row 13: bus "b2" is not in the network' in refused.stderr


def test_every_result_has_a_report_with_its_plots(tmp_path):
    meters, timed = feeder_measurements("set1"), feeder_measurements("set1")
    timed[0].time, timed[1].time = "0", "60"
    results = {
        "Distance from the source": estimate(feeder(), spoilt(meters, V_b26=1.2)),
        "would make it observable": estimate(feeder(), meters[:40]),
        "Through time": estimate(feeder(), timed),
        "Removed buses": client.reduce(network=feeder()),
        "Sigma reported": client.compare_meters(
            network=feeder(), sets=[{"meters": meters}], runs=2
        ),
        "Meters added": client.place_meters(network=feeder(), meters=meters[11:], count=2),
    }
    for words, result in results.items():
        write_report(result, tmp_path / "report.html", [])
        assert words in (tmp_path / "report.html").read_text("utf-8")
