"""Cases and studies that come as bytes."""

import json
import zipfile
from pathlib import Path

import openpyxl
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.files.confinement import confined
from gridward.formats import read_network
from gridward.formats.study import read_study
from gridward.rpc.catalog import packed
from gridward.v1.files_pb2 import (
    ReadCaseRequest,
    ReadStudyRequest,
    WriteCaseRequest,
    WriteReportRequest,
)
from gridward.v1.gateway_pb2 import Upload
from tests.formats.samples import EARTHED_RAW, SEQ, UCTE
from tests.networks import two_buses
from tests.platform.cluster import upload_of
from tests.support import EXAMPLES, matpower_case, peer, reference_case

TWO_AREA = EXAMPLES / "two-area"
RAW, DYR = TWO_AREA / "two_area.raw", TWO_AREA / "two_area.dyr"


def upload(files, **fields):
    rows = [{"name": name, "content": content} for name, content in files.items()]
    return Upload(files=rows, **fields)


def case_of(sent):
    return Client().run(ReadCaseRequest(upload=sent))


def study_of(sent):
    return Client().run(ReadStudyRequest(upload=sent))


def test_each_format_gives_the_network_that_its_file_gives(tmp_path):
    feeder = EXAMPLES / "feeder-22kv"
    book = openpyxl.Workbook()
    for name, rows in {"buses": [["id"], ["a"]], "sources": [["bus"], ["a"]]}.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.remove(book.active)
    book.save(tmp_path / "grid.xlsx")
    peer("pandapower").to_json(peer("pandapower.networks").case9(), tmp_path / "case9.json")
    for path in (RAW, matpower_case("case1354pegase"), *tmp_path.iterdir()):
        assert case_of(upload_of(path)).network == read_network(path)
    assert case_of(upload_of(DYR, RAW)).network == read_network(RAW, DYR)
    tables = {f"feeder-22kv\\{path.name}": path.read_bytes() for path in feeder.glob("*.csv")}
    assert case_of(upload(tables)).network == read_network(feeder)
    assert len(case_of(upload_of(*feeder.glob("*.csv"))).network.buses) == 84


def test_a_large_export_comes_in_pieces_that_import_again():
    network = read_network(matpower_case("case2869pegase"))
    pieces = Client().run(WriteCaseRequest(network=network, name="grid.json")).files
    assert len(pieces) > 1
    whole = b"".join(piece.content for piece in pieces)
    assert case_of(upload({"grid.json": whole})).network == network
    with pytest.raises(InvalidInputError, match=r'there are two files "grid\.json"'):
        case_of(Upload(files=pieces))


def test_a_study_file_finds_its_companions_in_other_folders_and_notes_the_unread(monkeypatch):
    sent = {path.name: path.read_bytes() for path in TWO_AREA.iterdir() if path.is_file()}
    sent["study.yaml"] = sent["study.yaml"].replace(b": two_area", b": case/two_area")
    read = study_of(upload({f"case/{k}" if "two_area" in k else k: v for k, v in sent.items()}))
    monkeypatch.chdir(TWO_AREA)
    assert read.study == read_study("study.yaml")
    assert read.study.measurements[0].origin == "readings.csv, row 2"
    assert "classes.csv" in read.notes[0]


def test_a_bare_case_is_studied_as_the_command_studies_it():
    assert study_of(upload_of(RAW, DYR)).study == read_study(RAW, dyr=DYR)


def test_a_bare_case_takes_its_con_mon_and_sub_files(monkeypatch):
    monkeypatch.chdir(reference_case("savnw"))
    raw, con, mon, sub = (Path(f"savnw.{kind}") for kind in ("RAW", "con", "mon", "sub"))
    read = study_of(upload_of(sub, mon, con, raw, skip_unknown_contingencies=True))
    named = {"contingencies": con, "monitor": mon, "subsystems": sub}
    assert read.study == read_study(raw, **named, skip_unknown_contingencies=True)
    assert read.study.contingencies


@pytest.mark.parametrize("key", ["network", "dynamics", "measurements", "monitor", "load_classes"])
def test_a_study_file_cannot_name_a_file_of_the_servers(key, tmp_path):
    """The answer is the same whether the name is a file's, a folder's or nothing's."""
    (tmp_path / "private.raw").write_bytes(RAW.read_bytes())
    for outside in (tmp_path / "private.raw", tmp_path, tmp_path / "absent.raw"):
        for name in (str(outside), "../" * 20 + str(outside)[1:]):
            study = json.dumps({"network": RAW.name, key: name}).encode()
            with pytest.raises(InvalidInputError) as refusal:
                study_of(upload({"study.yaml": study, RAW.name: RAW.read_bytes()}))
            assert str(refusal.value) == (
                f"{name}: it did not come with the request, and nothing else is read."
            )


def test_confinement_holds_for_any_reader_and_ends_with_its_block(tmp_path):
    (inside := tmp_path / "inside").mkdir()
    (outside := tmp_path / "outside.dss").write_text("New Circuit.a")
    (inside / "link.dss").symlink_to(outside)
    with confined(inside):
        for reach in (
            outside.read_text,
            (inside / "link.dss").read_bytes,
            lambda: [*tmp_path.iterdir()],
        ):
            with pytest.raises(PermissionError):
                reach()
    assert outside.read_text()


@pytest.mark.parametrize(
    ("files", "fields", "message"),
    [
        ({}, {}, "upload.files: there are none"),
        ({"../a.raw": b""}, {}, r'files\[0\].name: "../a.raw" is not a relative path'),
        ({"/a.raw": b""}, {}, "is not a relative path"),
        ({"C:\\a.raw": b""}, {}, "is not a relative path"),
        ({"a": b"", "a/b.raw": b""}, {}, r"files\[1\].name: it cannot be stored"),
        ({"a.raw": b"", "b.m": b""}, {}, "upload.main: say which to read: a.raw, b.m"),
        ({"a.raw": b"", "a.dyr": b"", "b.dyr": b""}, {}, "upload.dynamics: say which"),
        ({"grid.raw": b""}, {"main": "grd.raw"}, 'not among the files. Did you mean "grid.raw"'),
        ({"grid.docx": b""}, {}, "^grid.docx: is not a case"),
        ({"g/buses.csv": b"id\na", "g/loads.csv": b"bus,p_mw\nb,1"}, {}, "^g/loads.csv, row 2"),
    ],
)
def test_a_faulty_upload_is_refused_by_the_names_that_were_sent(files, fields, message):
    with pytest.raises(InvalidInputError, match=message):
        case_of(upload(files, **fields))


def test_a_code_page_can_be_named_with_the_files():
    files = {"buses.csv": "id\nЮжный\n".encode("cp1251")}
    with pytest.raises(InvalidInputError, match=r"set upload\.encoding to its code page"):
        case_of(upload(files))
    assert case_of(upload(files, encoding="cp1251")).network.buses[0].id == "Южный"


def test_nothing_is_written_outside_and_only_results_have_reports():
    with pytest.raises(InvalidInputError, match="is not a relative path"):
        Client().run(WriteCaseRequest(network=two_buses(), name="../grid.json"))
    with pytest.raises(InvalidInputError, match="of one analysis's result"):
        Client().run(WriteReportRequest(parts=[packed(two_buses())]))


def test_european_files_and_sequence_data_are_read_within_the_confinement():
    peer("pypowsybl")
    micro = reference_case("cgmes/Micro.zip")
    assert case_of(upload_of(micro)).network == read_network(micro)
    with zipfile.ZipFile(micro) as archive:
        loose = case_of(upload({name: archive.read(name) for name in archive.namelist()}))
    assert len(loose.network.buses) == 12
    assert len(case_of(upload({"grid.uct": UCTE.encode()})).network.lines) == 3
    sent = upload({"a.raw": EARTHED_RAW.encode(), "a.seq": SEQ.encode()})
    assert (
        case_of(sent).network.lines[0].x0_pu == study_of(sent).study.network.lines[0].x0_pu == 0.3
    )
