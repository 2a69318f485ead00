import json

import pytest

from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.text.documents import read_document
from gridward.v1.network_pb2 import Control, Network


@pytest.fixture
def document(tmp_path):
    def read(text, name="d.yaml"):
        (tmp_path / name).write_text(text)
        return read_document(tmp_path / name)

    return read


def test_ids_keep_their_spelling(document):
    network = document("buses: [{id: 007}, {id: no}, {id: 1.10}, {id: 1e3}]").fill(Network())
    assert [bus.id for bus in network.buses] == ["007", "no", "1.10", "1e3"]


def test_anchors_merge_and_enums_go_by_their_short_names(document):
    text = "generators:\n- &unit {bus: 1, p_mw: 1e2, control: slack}\n- {<<: *unit, bus: 2}"
    second = document(text).fill(Network()).generators[1]
    assert (second.bus, second.p_mw, second.control) == ("2", 100, Control.CONTROL_SLACK)


def test_paths_are_taken_out_and_resolved_beside_the_file(document, tmp_path):
    study = document("case: cases\\a.raw\nreadings: [a.csv, b.csv]\nname: x")
    assert study.take_path("case") == tmp_path / "cases" / "a.raw"
    assert study.take_paths("readings") == [tmp_path / "a.csv", tmp_path / "b.csv"]
    assert study.fill(Network()) == Network(name="x")


DOUBLING = "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name: a\nbase_mwa: 1", 'line 2, base_mwa: .*Did you mean "base_mva"'),
        ("buses:\n- id: a\n  vm_pu: .nan", r"line 3, buses\[0\].vm_pu: .* not a"),
        ("base_mva: NaN", "not a finite number"),
        ("name: a\nname: b", 'line 2: "name" is given twice'),
        ("name: [a]", "needs one value, not a list"),
        ("name: !custom a", "tag .* is not allowed"),
        ("buses:\n\t- id: a", "line 2: .*not tabs"),
        ("a: &a [*a]", "names nothing"),
        ("name: a\n---\nname: b", "a second document"),
        ("a: " + "[" * 1000, "levels of nesting"),
        (DOUBLING, "aliased values"),
    ],
)
def test_a_bad_document_is_refused_at_its_line(document, text, message):
    with pytest.raises(InvalidInputError, match=message):
        document(text).fill(Network())


NETWORK = {"base_mva": 100, "buses": [{"id": "1"}], "loads": [{"bus": "1", "pMw": 5}]}


@pytest.mark.parametrize(
    "content",
    [NETWORK, {"format_version": 1, "network": NETWORK}, {"network": NETWORK, "notes": ["x"]}],
)
def test_json_is_a_network_or_holds_one(tmp_path, content):
    (tmp_path / "n.json").write_text(json.dumps(content, indent="\t"))
    assert read_network(tmp_path / "n.json").loads[0].p_mw == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({"format_version": 2, "network": NETWORK}), "Upgrade Gridward"),
        (json.dumps(NETWORK | {"loads": [{"bus": "2"}]}, indent=1), r'line 9, loads\[0\]: bus "2"'),
        ('{"base_mva":\n NaN}', "not a finite number"),
        ('{"base_mva":\n 1,}', "line 2: is not JSON"),
        ("[" * 100_000, "nested"),
    ],
    ids=range(5),
)
def test_bad_json_is_refused_at_its_line(tmp_path, text, message):
    (tmp_path / "n.json").write_text(text)
    with pytest.raises(InvalidInputError, match=message):
        read_network(tmp_path / "n.json")
