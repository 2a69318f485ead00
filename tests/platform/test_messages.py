import numpy as np
import pytest

from gridward.client import Client, to_pandas
from gridward.errors import InvalidInputError
from gridward.rpc.handlers import require_finite_result
from gridward.rpc.parts import merge, split
from gridward.v1.common_pb2 import FanOutReply
from gridward.v1.dynamics_pb2 import SimulateResult
from gridward.v1.study_pb2 import StudyResult
from tests.networks import two_buses


def long_run():
    values = np.random.default_rng(0).random((3, 1000)).tolist()
    columns = [{"name": name, "values": row} for name, row in zip("abc", values, strict=True)]
    return SimulateResult(series={"columns": columns}, outcome={"time_s": 0}, notes=["x"] * 300)


@pytest.mark.parametrize(
    "whole",
    [
        long_run(),
        StudyResult(
            secure=True, criteria={}, state={"buses": [{"id": str(k)} for k in range(900)]}
        ),
        FanOutReply(partial=bytes(range(256)) * 20),
    ],
    ids=["series", "nested rows", "bytes"],
)
def test_a_result_cut_into_small_parts_merges_back_whole(whole):
    parts = [part.SerializeToString() for part in split(whole, 500)]
    assert max(map(len, parts)) < 700 < whole.ByteSize()
    assert merge(map(type(whole).FromString, parts)) == whole


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, -np.inf])
def test_no_result_leaves_with_a_nan_in_it(bad):
    result = long_run()
    result.series.columns[1].values[7] = bad
    with pytest.raises(ArithmeticError, match=r"series.columns\[1\].values\[7\]"):
        require_finite_result(result)


def test_a_nan_among_the_options_is_refused_by_its_field():
    with pytest.raises(InvalidInputError, match=r"options.load_classes\[0\].firm: nan"):
        Client().remedy(network=two_buses(), options={"load_classes": [{"firm": np.nan}]})


def test_tables_and_series_convert_to_pandas():
    result = Client().powerflow(network=two_buses(400))
    assert to_pandas(result.buses).set_index("id").vm_pu["b"] == pytest.approx(0.8**0.5)
    assert to_pandas(result.branches).loading_pct.isna().all()
    assert to_pandas(long_run().series).shape == (1000, 3)
