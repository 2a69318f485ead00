"""The work that a file takes is bounded by what it expands to."""

import tracemalloc

import pytest

from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.study import read_study
from tests.formats.swelling import write


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("tests.m", "computed values is more than the limit"),
        ("texts.m", "computed values is more than the limit"),
        ("aliases.yaml", "line 2: .* aliased values is more than the limit"),
        ("column.xlsx", r"sheet buses, row \d+: .* cells. Clear what lies far right"),
        ("header.xlsx", "row 1: the header reaches column 16,384"),
        ("cells.xlsx", "expand to more than the limit of .* elements"),
        ("blanks.zip", "expand to more than the limit of .* bytes"),
        ("nested.zip", "expand to more than the limit of .* bytes"),
        ("elements.zip", "expand to more than the limit of .* elements"),
        ("entities.xiidm", "a DOCTYPE is not allowed"),
        ("zeros.mat", "expand to more than the limit of .* bytes"),
    ],
)
def test_a_file_that_swells_is_refused(tmp_path, name, message):
    with pytest.raises(InvalidInputError, match=message):
        read_study(write(tmp_path, name))


@pytest.mark.parametrize(("name", "buses"), [("names.m", 3), ("row.xlsx", 1)])
def test_one_that_only_seems_large_is_read_in_little_memory(tmp_path, name, buses):
    path = write(tmp_path, name)
    tracemalloc.start()
    try:
        assert len(read_network(path).buses) == buses
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
