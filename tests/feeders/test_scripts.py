"""Measurement OpenDSS's scripts. What each one means is what OpenDSS makes of it."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridward.client import Client
from gridward.errors import GridwardError, InvalidInputError
from gridward.formats import read_network
from gridward.v1.files_pb2 import ReadCaseRequest
from tests.feeders.opendss import ORCHARD, agree, solved

HEAD = """New Circuit.test basekv=12.47 bus1=s pu=1.02 mvasc3=300 mvasc1=250
New Line.first bus1=s bus2=a length=2 r1=0.3 x1=0.4 r0=0.7 x0=1.3 c1=9 c0=4 units=km
New Load.base phases=1 bus1=a.2 kv=7.2 kw=500 pf=0.9
"""
TAIL = "\nSet VoltageBases=[12.47 4.16 0.48 0.208]\nCalcV\n"
FAR = "\nNew Load.far phases=1 bus1=b.1 kv=7.2 kw=700 kvar=200"
WIRES = """New WireData.w rac=0.3 runits=km gmrac=0.7 gmrunits=cm radius=0.9 radunits=cm
New CNData.cn k=13 diastrand=.0641 gmrstrand=.0252 rstrand=2.8 epsr=2.3 inslayer=0.22 diains=1.06
~ diacable=1.29 rac=0.0777 runits=kft gmrac=0.2052 gmrunits=in diam=0.567 radunits=in
New TSData.ts diashield=0.88 tapelayer=0.005 tapelap=20 epsr=2.3 inslayer=0.22 diains=0.82
~ diacable=1.06 rac=0.18 runits=kft gmrac=0.1332 gmrunits=in diam=0.368 radunits=in
New LineSpacing.pole nconds=4 nphases=3 x=[-1 0 1.2 0.2] h=[10 10.5 10 8] units=m
"""
OVERHEAD = WIRES + "New LineGeometry.g nconds=4 nphases=3 spacing=pole wires=[w w w w] reduce=y\n"
SPAN = "New Line.l bus1=a bus2=b geometry=g length=3 units=km"
BANK = "New Transformer.t buses=[a b] kvs=[12.47 4.16] kvas=[900 900] xhl=5 "
LOW = "\nNew Load.low phases=1 bus1=b.1.2 conn=delta kv=4.16 kw=300 pf=0.9"
LOAD = "New Load.x bus1=a kv=12.47 "
SWITCHED = "New Capacitor.c bus1=a kv=12.47 kvar=600 "
CONTROL = "\nNew CapControl.c capacitor=c element=line.first "
REGULATOR = (
    "New Transformer.r buses=[a b] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1\n"
    f"New Line.l bus1=b bus2=c length=4 r1=1 x1=1{FAR.replace('b.1', 'c.1')}\n"
    "New RegControl.r transformer=r winding=2 vreg=125 band=2 "
)
SCRIPTS = {
    "source by currents": "Edit Vsource.source isc3=4000 isc1=3000 x1r1=6 x0r0=2",
    "source in per unit": "Vsource.source.puz1=[0.1 0.9] puz0=[0.2 1.4]",
    "two sources": "New Vsource.other bus1=a basekv=12.47 angle=-2 r1=1 x1=5 r0=2 x0=9",
    "default line": "New Line.l bus1=a bus2=b length=3" + FAR,
    "sequences of one phase": "New Line.l bus1=a.1 bus2=b.1 phases=1 r1=1 x1=2 r0=3 x0=6" + FAR,
    "code of one phase": "New LineCode.c nphases=1 r1=1 x1=2 r0=3 x0=6 b1=30 b0=20 units=km\n"
    "New Line.l bus1=a.1 bus2=b.1 linecode=c length=1 units=mi" + FAR,
    "own values in km": "New Line.l bus1=a bus2=b r1=0.2 x1=0.4 length=9 units=km" + FAR,
    "kron": "New LineCode.c nphases=2 rmatrix=[1 | .2 2] xmatrix=[2 .8 | .8 3]\n"
    "~ cmatrix=[9 | -2 8] kron=y\nNew Line.l a.1 b.1 c 1.5" + FAR,
    "deri": OVERHEAD + SPAN + FAR,
    "carson": "Set EarthModel=Carson\n" + OVERHEAD + SPAN + FAR,
    "full carson": "Set EarthModel=FullCarson\n" + OVERHEAD + SPAN + FAR,
    "own spacing": f"{OVERHEAD}{SPAN}\n"
    + "New Line.m bus1=a bus2=b spacing=pole wires=[w w w w] length=2 units=km"
    + FAR,
    "four wires": OVERHEAD.replace("reduce=y", "") + "New Line.l bus1=a.1.2.3.0 bus2=b.1.2.3.4 "
    "geometry=g length=3 units=km" + FAR.replace("b.1", "b.1.4"),
    "concentric neutrals": WIRES + "New LineGeometry.g nconds=3 nphases=3 units=ft\n"
    "~ cond=1 cncable=cn x=-0.5 h=-4\n~ cond=2 cncable=cn x=0 h=-4\n"
    "~ cond=3 cncable=cn x=0.5 h=-4\n" + SPAN + FAR,
    "tape shield": WIRES + "New LineGeometry.g nconds=2 nphases=1 units=ft\n"
    "~ cond=1 tscable=ts x=0 h=-4\n~ cond=2 wire=w x=0.25 h=-4 reduce=y\n" + SPAN + FAR,
    "one conductor open": "New Line.l bus1=a bus2=b length=3\nNew Line.m bus1=s bus2=b length=9\n"
    "Open Line.l 2 1" + FAR,
    "switch control": "New Line.l bus1=a bus2=b length=3\nNew Line.m bus1=s bus2=b switch=y\n"
    "New SwtControl.m switchedobj=line.m switchedterm=1 state=open normal=open" + FAR,
    "wye-delta": BANK + "conns=[wye delta]" + LOW,
    "delta-wye, leading": BANK + "conns=[delta wye] leadlag=lead %imag=2 %noloadloss=0.4" + LOW,
    "step-up": BANK.replace("[a b]", "[b a]").replace("12.47 4.16", "4.16 12.47")
    + "conns=[d y]"
    + LOW,
    "earthing resistor": BANK + "conns=[delta wye] wdg=2 bus=b.1.2.3.4 rneut=5 xneut=1\n"
    "New Load.low phases=1 bus1=b.1 kv=2.4 kw=50",
    "three windings": "New XfmrCode.x windings=3 conns=[y y d] kvs=[12.47 4.16 .48]\n"
    "~ kvas=[900 700 300] xhl=6 xht=9 xlt=4 %rs=[.4 .5 .6] taps=[1.025 1 1]\n"
    "New Transformer.t xfmrcode=x buses=[a b c]" + LOW,
    "load by kva": LOAD + "kva=900 pf=-0.8 model=3",
    "load by its transformer": LOAD + "xfkva=900 allocationfactor=0.7 pf=0.9",
    "load by energy": LOAD + "kwh=90000 pf=0.9 cfactor=3",
    "kvar before kw": LOAD + "kvar=100 kw=900",
    "kw edited": LOAD + "kw=400 kvar=300\nLoad.x.kw=900",
    "zip load": LOAD + "kw=900 model=8 zipv=[.3 .5 .2 .6 .1 .3 0]",
    "below its band": LOAD + "kw=900 vminpu=1.04 vmaxpu=1.2\nNew Load.y like=x bus1=a model=5",
    "above its band": LOAD + "kw=900 vminpu=.8 vmaxpu=.9\nNew Load.y like=x bus1=a model=5",
    "load multiplier": LOAD + "kw=900 status=fixed\nSet LoadMult=1.4",
    "shape in kw": "New LoadShape.s npts=3 mult=[100 800 300] useactual=y\n"
    + LOAD
    + "pf=.9 daily=s",
    "generator": "New Generator.g bus1=a kv=12.47 kw=900 pf=-0.95 conn=delta",
    "solar at its limit": "New PVSystem.p bus1=a kv=12.47 pmpp=900 kva=700",
    "solar with curves": "New XYCurve.e npts=3 xarray=[.1 .4 1] yarray=[.86 .93 .97]\n"
    "New XYCurve.t npts=2 xarray=[25 75] yarray=[1 .8]\n"
    "New PVSystem.p phases=1 bus1=a.3 kv=7.2 pmpp=500\n"
    "~ kva=600 irradiance=.8 temperature=50 effcurve=e p-tcurve=t pf=0.95",
    "solar at dusk": "New PVSystem.p bus1=a kv=12.47 pmpp=900 kva=900 irradiance=0.1",
    "steps": "New Capacitor.c bus1=a kv=12.47 kvar=900 numsteps=3 states=[1 1 0]",
    "bank in delta": SWITCHED + "conn=delta",
    "coil between phases": "New Transformer.t phases=1 buses=[a.1 b.1.2] kvs=[7.2 4.16]" + LOW,
    "open neutral": SWITCHED + "bus2=a.4.4.4",
    "series capacitor": "New Capacitor.c bus1=a bus2=b cuf=900" + FAR,
    "reactors": "New Reactor.r bus1=a kv=12.47 kvar=400\n"
    "New Reactor.s bus1=a bus2=b z1=[1 2] z0=[2 5]" + FAR,
    "voltage control": SWITCHED + CONTROL + "terminal=2 type=voltage on=115 off=121",
    "power factor control": SWITCHED.replace("600", "300 states=[0]")
    + CONTROL
    + "type=pf on=.97 off=-.9",
    "override": SWITCHED + CONTROL + "type=kvar on=900 off=-900 voltoverride=y vmax=121",
    "remote regulation": REGULATOR + "bus=c",
    "highest phase": REGULATOR + "ptphase=max r=2 x=4",
    "controls off": REGULATOR + "tapnum=-3\nSet ControlMode=off",
    "syntax": "/* not\nread */\nvar @size=350\nnew object=LOAD.x bus=A kV = 12.47, kW=@size // so\n"
    "more pf=(0.81 sqrt) ! said\nbatchedit load.^b model=2\nnew load.off bus1=a\ndisable load.off",
}


def script(tmp_path, text):
    (path := tmp_path / "master.dss").write_text(HEAD + text + TAIL)
    return path


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_gives_the_voltages_that_opendss_gives(name, tmp_path):
    path = script(tmp_path, SCRIPTS[name])
    assert agree(Client().powerflow(network=read_network(path)), solved(path))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "New Storage.battery bus1=a",
            "Storage.battery is of a class that Gridward does not model",
        ),
        ("New Lyne.l", 'Did you mean "line"'),
        ("New Line.l bus1=a bus2=b lenght=2", 'Did you mean "length"'),
        ("New Line.l bus1=a bus2=b linecode=none", 'there is no linecode "none"'),
        ("New Line.l bus1=a", "line.l has no bus2"),
        ("New Line.first bus1=a bus2=b", "is defined already"),
        ("New Line.l a b rmatrix=[1 | 2 3]", "not the matrix of 3 conductors"),
        ("New Line.l a b r1=0 x1=0 r0=0 x0=0", "has no impedance"),
        ("New Load.x bus1=a kw=1O", 'kw is "1O", which is not a finite number'),
        ("New Load.x bus1=a model=6", "models only 1 to 5 and 8"),
        ("New Load.x bus1=a.b", "not a bus and its nodes"),
        ("New Generator.g bus1=a model=3", "models only 1, 2 and 7"),
        ("AllocateLoads", "does not follow"),
        ("Redirect master.dss", "leads back to this file"),
        ("Redirect absent.dss", "there is no such file"),
        ("Nwe Load.x", 'Did you mean "new"'),
    ],
)
def test_a_fault_is_named_with_its_line(text, said, tmp_path):
    with pytest.raises(InvalidInputError, match=rf"master.dss, line 4: .*{re.escape(said)}"):
        read_network(script(tmp_path, text))


def test_a_regulator_keeps_its_first_house_below_the_limit(tmp_path):
    def first_house_v(limit):
        network = read_network(script(tmp_path, f"{REGULATOR} r=20 x=20 vlimit={limit}"))
        phases = Client().powerflow(network=network).phases
        return next(node.vm_pu for node in phases if node.bus == "b") * 12470 / 3**0.5 / 60

    assert first_house_v(0) > 126 > first_house_v(126) > 126 - 0.8


def test_commands_that_show_or_write_are_never_run(tmp_path):
    text = (
        f"Show voltages\nExport voltages {tmp_path}/v.csv\nSave circuit\nDOScmd touch {tmp_path}/x"
    )
    network = read_network(script(tmp_path, text))
    assert network.notes == ["Commands passed over: show, export, save, doscmd."]
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]


def test_files_are_found_in_any_letter_case_and_compile_changes_the_folder(tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "One.DSS").write_text("New Load.one bus1=a")
    (tmp_path / "Parts" / "two.dss").write_bytes("New Load.two bus1=a ! é\r\n".encode("utf-16"))
    network = read_network(script(tmp_path, "Compile (parts\\one.dss)\nRedirect TWO.dss"))
    assert [load.id for load in network.feeder.loads] == ["load.base", "load.one", "load.two"]


@pytest.mark.parametrize(
    "line", ["Redirect {}", "New LoadShape.s mult=(file={})\nNew Load.x bus1=a daily=s"]
)
def test_an_upload_reaches_only_its_own_files(line, tmp_path):
    (outside := tmp_path / "outside.dss").write_text("1")

    def read(name):
        files = {"master.dss": HEAD + line.format(name), "Inner.dss": "1" * ("Shape" in line)}
        rows = [{"name": name, "content": f"{text}\n".encode()} for name, text in files.items()]
        return Client().run(ReadCaseRequest(upload={"files": rows, "main": "master.dss"}))

    assert read("inner.DSS").network.feeder.loads
    for name in (outside, f"{'../' * 12}{outside}", tmp_path / "absent.dss"):
        with pytest.raises(InvalidInputError, match="did not come with the request"):
            read(name)


WORDS = re.split(r"([\s=\[\]]+)", ORCHARD.read_text("utf-8"))


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, len(WORDS) - 1), st.sampled_from(["", "0", "-1", "2", "1e300", "x", "[", "a.9"])
)
def test_a_typo_gives_a_result_or_an_error_of_our_own(tmp_path_factory, at, word):
    path = tmp_path_factory.getbasetemp() / "typo.dss"
    path.write_text("".join([*WORDS[:at], word, *WORDS[at + 1 :]]))
    try:
        result = Client().powerflow(network=read_network(path))
    except GridwardError as error:
        assert str(error)
    else:
        assert abs(result.losses_mw) < float("inf")
