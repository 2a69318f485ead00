"""Simulated waveforms as a COMTRADE record."""

import re
from pathlib import Path

import numpy as np

from gridward.formats.text import write_text
from gridward.v1.common_pb2 import Series

_FULL_SCALE = 99_998
_UNITS = {"v_kv": "kV", "i_a": "A"}


def write_comtrade(path: Path | str, series: Series, frequency_hz: float) -> None:
    """The 1999 revision, in ASCII, from evenly spaced time_s and columns QUANTITY:PLACE:PHASE."""
    times, *values = (np.array(column.values) for column in series.columns)
    scales = [max(abs(channel).max(), 1e-9) / _FULL_SCALE for channel in values]
    lines = ["Gridward simulation,gridward,1999", f"{len(values)},{len(values)}A,0D"]
    for number, (column, scale) in enumerate(zip(series.columns[1:], scales, strict=True), 1):
        name = re.sub(r"[,\r\n]", " ", column.name)
        quantity, _, rest = name.partition(":")
        (place, _, phase), limits = rest.rpartition(":"), f"{-_FULL_SCALE},{_FULL_SCALE}"
        lines.append(
            f"{number},{name},{phase.upper()},{place},{_UNITS[quantity]},{scale:.9e},0,0,{limits},1,1,P"
        )
    step_s, start = times[1] - times[0], "01/01/2000,00:00:00.000000"
    lines += [
        f"{frequency_hz:g}",
        "1",
        f"{1 / step_s:.10g},{len(times)}",
        start,
        start,
        "ASCII",
        f"{step_s * 1e6:.10g}",
    ]
    counts = np.arange(len(times))
    table = np.column_stack(
        [counts + 1, counts, *(np.round(v / s) for v, s in zip(values, scales, strict=True))]
    )
    write_text(Path(path).with_suffix(".cfg"), "\r\n".join([*lines, ""]))
    np.savetxt(Path(path).with_suffix(".dat"), table.astype(np.int64), "%d", ",", "\r\n")
