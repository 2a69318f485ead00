"""Small files of our own, and shorthands for solving them."""

from gridward.formats import read_network
from gridward.loadflow import solve_ac
from gridward.network import grid_of
from tests.support import EXAMPLES

THREE_BUS = (EXAMPLES / "three-bus" / "three_bus.m").read_text()

_FIRST = [
    "bus",
    "load",
    "shunt",
    "generator",
    "branch",
    "switch",
    "transformer",
    "area",
    "dc",
    "vsc",
]
_LAST = ["table", "mtdc", "multisection", "zone", "transfer", "owner", "facts"]


def solved(path, **options):
    return solve_ac(grid_of(read_network(path)), **options)


def raw_text(version=33, **sections):
    """A RAW file from the lines of its sections. By default: a 230 kV slack and a 115 kV bus."""
    order = [*_FIRST, "switched", *_LAST] if version == 30 else [*_FIRST, *_LAST, "switched"]
    absent = ["switch"] * (version < 34) + ["shunt"] * (version == 30)
    sections = {"bus": "1,'A',230,3\n2,'B',115,1", "generator": "1,'1'"} | sections
    lines = [f"0, 100.0, {version}, 0, 1, 50.0 / a comment", "A title, with a ' and a /", ""]
    if version >= 34:
        lines += ["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "SET 1"', "0 / END", "@! I,NAME"]
    for name in [*order, "gne", "motor"]:
        if name not in absent:
            lines += [*filter(None, [sections.get(name)]), f"0 / END OF {name.upper()} DATA"]
    return "\n".join([*lines, "Q", ""])


EVERY_RAW_SECTION = raw_text(
    bus="1,'A',230,3\n2,'B',115,1\n3,'C',13.8,2,1,1,1,1.01,-2\n4,'D',115,1",
    load="2,'1',1,1,1,50,10,5,1,4,-2",
    shunt="2,'1',1,0,10",
    generator="1,'1'\n3,'1',20,0,30,-30,1.01,2,50,0,0.2,0,0,1,1,100,40,0,1,1,0,1,0,1,0,1,2,0.9",
    branch="2,-4,'1',0.01,0.1,0.02,100,110,120",
    transformer="1,2,3,'1',2,3,2,20000,0.005\n90000,0.1,100,60000,0.06,50,70000,0.14,50\n"
    "235,230,0,100,0,0,0,0,1.1,0.9,1.1,0.9,33,1\n115,115\n13.8,13.8,30",
    dc="'L',1,5,20,200\n1,1,20,5,0,5,230,0.7,1\n4,1,20,15,0,5,115,1.4,1",
    vsc="'V',1,1\n1,1,2,200,1,100,1\n4,2,1,10,1,100,1",
    table="1,0.9,1.1,1.1,0.9",
    mtdc="'M',2,2,1,1,4\n1,1,20,5,0,5,230,0.7,1,1,1,0,10\n4,1,20,15,0,5,115,1.4,1,1,1,0,200\n"
    "1,1\n2,4\n1,2,'1',1,5",
    facts="'F',2,0,1,0,0,1.0,20",
    switched="4,1,0,1,1.05,0.95,0,100,'',5,2,5",
    motor="4,'1',1,1,2,1,1,1,1,1,5,0,1,2",
)
