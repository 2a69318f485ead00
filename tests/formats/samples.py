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
    order = [*_FIRST, "switched", *_LAST] if version <= 30 else [*_FIRST, *_LAST, "switched"]
    absent = ["switch"] * (version < 34) + ["shunt"] * (version <= 30)
    if version >= 36:
        order[3:4] = ["droop", "generator", "rating_set"]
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

RAW_23 = """0  100.000
A title

1,3,0,0,0,0,1,1.02,0,'A',230,1
2,1,50,10,0,5,1,1,0,'B',115,1
3,2,20,5,0,0,1,1,0,'C',115,1
0
1,'1',0,0,999,-999,1.02,0,100,0,1,0,0,1,1,100,200,0
3,'1',30,0,99,-99,1.01,0,100,0,1,0,0,1,1,100,50,0
0
1,2,'1',0.002,0.08,0.04,100,110,120,0.975,0,0,0,0,0.03,1
2,-3,'1',0.01,0.1,0.02,80,0,0,0,0,0,0,0,0,1
0
1,2,'1',2,1.1,0.9,1.03,0.99,0.0125,0,1
0
1,0,0,10,'ONE'
0
0
2,1,1.05,0.95,0,10,2,10
0
0
0
0
0,'ZONE0'
0
"""

EARTHED_RAW = raw_text(
    bus="1,'G',20,3\n2,'H',230,1\n3,'F',230,1\n4,'M',115,1\n5,'T',13.8,1",
    generator="1,'1',0,0,999,-999,1,0,200,0,0.3",
    branch="2,3,'1',0,0.1",
    transformer="2,1,0,'1'\n0,0.05,200\n1\n1\n3,4,5,'1'\n0,0.1,100,0,0.2,100,0,0.24,100\n1\n1\n1",
)
SEQ = """0, 33 / sequence data
1,'1',0,0.2,0.3,1.8,0,0.2,0,0.1,1,0,0
0 / generators
0 / loads
3,2,'1',0,0.3,0
0 / lines
0 / mutuals
2,1,0,'1',2,3,12,0,5.29,0,0.08
3,4,5,'1',1,1,113,0,0,0,0.06,0,0,0,0.02,0,0,0,0.14
0 / transformers
0
0
0
Q
"""

UCTE = """##C 2007.05.01
Three nodes and a boundary, made up for these tests.
##N
##ZFR
FNORTH11 North        0 3 410.00 0.00000 0.00000 -300.00 0.00000 0.00000 -900.00 500.000 -500.00
FSOUTH11 South        0 0        100.000 20.0000 0.00000 0.00000
FSOUTH21 South        0 0        150.000 40.0000 0.00000 0.00000
##ZXX
XBORDE11 Border       0 0        50.0000 10.0000 0.00000 0.00000
##L
FNORTH11 FSOUTH11 1 0 1.5000 15.000 200.0000   2000
FNORTH11 FSOUTH11 A 0 1.5000 15.000 200.0000   1000
FSOUTH11 XBORDE11 1 0 0.5000 5.0000 60.00000   1500
##T
FSOUTH21 FSOUTH11 1 0 225.0 400.0 300.0 0.1500 18.000 -10.0000 2.0000    770
##R
FSOUTH21 FSOUTH11 1 1.250 10   2
"""
