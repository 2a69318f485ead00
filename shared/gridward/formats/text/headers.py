"""Find a table's header, and match its cells to the columns that are wanted."""

from collections.abc import Sequence
from difflib import get_close_matches

from gridward.formats.text.units import column_name, spellings, stem_of
from gridward.formats.text.workbook import Lines

Known = dict[str, tuple[str, float]]
"""By the key of each spelling: its column, and the factor to that column's unit."""

_MOST_TITLE_ROWS = 50
# Other programs' names. Passing over such a column would change the result.
_SYNONYMS = {
    "in_service": "status state stat active enabled on",
    "closed": "status state stat position",
    "nominal_kv": "kv base_kv basekv vn_kv",
    "ratio": "tap tap_ratio",
    "shift_deg": "angle angle_deg",
    "q_mvar": "qd qg ql mvar kvar pf power_factor cos_phi",
    "vm_setpoint_pu": "vm_pu vg vs v_pu",
    "b_us_per_km": "c_nf_per_km c_uf_per_km",
    "rating_mva": "rate_a ratea max_i_ka",
}


def key_of(header: str) -> str:
    """Headers match whatever their case and spacing: "NominalKV" is "nominal_kv"."""
    return column_name(header[:200]).replace("_", "")


def known_columns(required: Sequence[str], optional: Sequence[str]) -> Known:
    columns = [*required, *optional]
    known = {
        key_of(spelling): (column, factor)
        for column in columns
        for spelling, factor in spellings(column).items()
    }
    known |= {f"{end}bus": (end, 1.0) for end in ("from", "to") if end in columns}
    return known | {key_of(column): (column, 1.0) for column in columns}


def meant_column(name: str, absent: set[str]) -> str | None:
    """The absent column that an unknown one seems to be, misspelt or in an unknown unit."""
    if name.startswith("#"):
        return None
    for column in sorted(absent & _SYNONYMS.keys()):
        if name in _SYNONYMS[column].split():
            return column
    stems = (name, stem_of(name), name.rpartition("_")[0])
    for column in sorted(absent):
        if stem_of(column) != column and stem_of(column) in stems:
            return column
    choices = {spelling: column for column in sorted(absent) for spelling in spellings(column)}
    return next(iter(get_close_matches(name, choices, n=1, cutoff=0.8)), None)


def find_header(lines: Lines, known: Known) -> tuple[int, int]:
    """The first of the top rows that names most columns: how many, and its position."""
    scores = [len(known.keys() & map(key_of, texts[:500])) for _, texts in lines[:_MOST_TITLE_ROWS]]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)
