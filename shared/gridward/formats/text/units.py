"""Column names: their one spelling, and the units that they may end in."""

import re
import unicodedata

_FAMILIES = (
    {"mw": 1e6, "kw": 1e3, "w": 1.0, "gw": 1e9},
    {"mvar": 1e6, "kvar": 1e3, "var": 1.0},
    {"mva": 1e6, "kva": 1e3, "va": 1.0},
    {"kv": 1e3, "v": 1.0},
    {"a": 1.0, "ka": 1e3},
    {"km": 1e3, "m": 1.0, "mi": 1609.344, "ft": 0.3048},
    {"s": 1e3, "ms": 1.0, "min": 6e4, "h": 3.6e6},
    {"deg": 1.0, "rad": 57.29577951308232},
    {"mh": 1e3, "uh": 1.0, "h": 1e6},
    {"uf": 1e3, "nf": 1.0, "f": 1e9},
)
UNITS = {unit for family in _FAMILIES for unit in family} | {"pu", "pct", "ohm", "us", "hz"}


def column_name(header: str) -> str:
    """ "P (kW)", "p kw" and "P_KW" are all "p_kw"."""
    text = unicodedata.normalize("NFKC", header).lower().replace("p.u.", "pu")
    for sign, word in (("μ", "u"), ("ω", "ohm"), ("°", " deg"), ("%", " pct"), ("/", " per ")):
        text = text.replace(sign, word)
    return re.sub(r"[\s_\-()\[\]\ufeff\u200b]+", "_", text).strip("_")


def spellings(name: str) -> dict[str, float]:
    """The names that a column may have, each with the factor that brings it to this one's unit."""
    stem, _, unit = name.rpartition("_")
    family = next((family for family in _FAMILIES if stem and unit in family), {})
    return {name: 1.0} | {f"{stem}_{other}": size / family[unit] for other, size in family.items()}


def stem_of(name: str) -> str:
    """A column's name without its unit: "r" for "r_ohm_per_km"."""
    words = name.split("_")
    while len(words) > 1 and words[-1] in UNITS | {"per"}:
        words.pop()
    return "_".join(words)
