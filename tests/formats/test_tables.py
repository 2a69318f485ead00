import csv
from math import pi, sqrt

import numpy as np
import openpyxl
import pytest

from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.loadflow import solve_ac
from gridward.network import grid_of
from tests.formats.samples import solved
from tests.support import EXAMPLES, reference_case

FEEDER = EXAMPLES / "feeder-22kv"
SMALL = {
    "system": "base_mva,frequency_hz\n10,50",
    "buses": "id,nominal_kv\nhv,100\nb13,20\nb2,20",
    "sources": "bus,vm_kv\nhv,102",
}


@pytest.fixture
def read(tmp_path):
    def network_of(**tables):
        for name, text in (SMALL | tables).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return read_network(tmp_path)

    return network_of


def test_the_feeder_agrees_with_pss_adept():
    point = solved(reference_case("feeder-22kv"))
    with reference_case("feeder-22kv/expected/pss_adept.csv").open() as file:
        published = {row["bus"]: float(row["vm_pu"]) for row in csv.DictReader(file)}
    errors = [abs(point.vm[point.grid.bus(bus, "")] - vm) for bus, vm in published.items()]
    assert len(errors) == 40
    assert max(errors) < 1e-4


def test_the_example_feeder_has_its_published_losses():
    point = solved(FEEDER)
    assert (point.flow_from + point.flow_to).real.sum() * 3e3 == pytest.approx(34.84, abs=0.005)


def test_a_capacitor_bank_divides_the_voltage_as_its_circuit_does():
    grid = grid_of(read_network(reference_case("radial-115kv")))
    point = solve_ac(grid.switched([grid.element("shunt:substation:full", "", ["shunt"])], True))
    omega = 100 * pi
    siemens = 1 / (0.1 + 0.5e-3j * omega + 1 / (5.348e-6j * omega)) + 12 / 115**2
    assert point.voltage[0] == pytest.approx(1 / (1 + (21.2 + 65.2j) * siemens))


def test_physical_units_are_put_on_the_right_bases(read):
    network = read(
        lines="From bus,To bus,length_m,x_ohm_per_km,r_ohm,b_us,rating_a\nb13,b2,2000,0.4,2,50,100",
        transformers="from,to,x_ohm,b_magnetising_us,in_service\nhv,b2,4,-10,no",
        generators="bus,p_kw,base_kva,x_source_ohm,control\nb2,500,2000,40,Power",
    )
    line, transformer, unit = network.lines[0], network.transformers[0], network.generators[0]
    assert (line.r_pu, line.x_pu, line.b_pu) == pytest.approx((2 / 40, 0.8 / 40, 50e-6 * 40))
    assert line.rating_mva == pytest.approx(sqrt(3) * 2)
    assert (transformer.x_pu, transformer.b_magnetising_pu) == pytest.approx((0.1, -0.01))
    assert transformer.out_of_service
    assert (unit.p_mw, unit.x_source_pu, network.sources[0].vm_pu) == pytest.approx(
        (0.5, 0.2, 1.02)
    )
    assert not unit.HasField("p_max_mw")


def test_dynamic_models_attach_to_their_element(read):
    network = read(
        generators="bus,p_mw\nb2,1\nb2,2",
        dynamics="element;model;parameters\ngen:b2:2;GENCLS;H=6,5 D = 0",
    )
    assert dict(network.generators[1].dynamics[0].parameters) == {"H": 6.5, "D": 0}


def test_one_workbook_holds_a_whole_network(tmp_path):
    book = openpyxl.Workbook()
    for path in FEEDER.glob("*.csv"):
        sheet = book.create_sheet(path.stem.title())
        for row in csv.reader(path.read_text().splitlines()):
            sheet.append([float(cell) if cell.replace(".", "").isdigit() else cell for cell in row])
    book.save(tmp_path / "feeder.xlsx")
    assert np.array_equal(solved(tmp_path / "feeder.xlsx").voltage, solved(FEEDER).voltage)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"lines": "from,to,x_ohm\nb2,b113,1"}, 'lines.csv, row 2: .*Did you mean "b13"'),
        ({"loads": "bus,p_mw\nb2,1\nb113,1"}, 'loads.csv, row 3: .*Did you mean "b13"'),
        ({"lines": "from,to,x_ohm\nhv,b2,1"}, "joins 100 kV to 20 kV"),
        ({"lines": "from,to,x_ohm_per_km\nb13,b2,1"}, "needs a length_km"),
        ({"lines": "from,to,x_ohm,x_pu\nb13,b2,1,1"}, "both x_pu and x_ohm"),
        ({"lines": "from,to,r_ohm\nb13,b2,1"}, "x_pu or x_ohm .* needs a value"),
        ({"lines": "from,to,x_ohm,r_ohms\nb13,b2,1,1"}, '"r_ohms" is not known'),
        ({"lines": "from,to,x_ohm,r_ohm_per_mile\nb13,b2,1,1"}, '"r_ohm_per_mile" is not known'),
        ({"lines": "from,to,x_ohm,status\nb13,b2,1,0"}, '"status" is not known.*in_service'),
        ({"line": "from,to,x_ohm\nb13,b2,1"}, 'Did you mean "lines"'),
        ({"loads": "bus,p_mw,model\nb2,1,motor"}, "power, current or impedance"),
        ({"generators": "bus,p_mw,control\nb2,1,slak"}, 'Did you mean "slack"'),
        ({"system": "base_mva\n1\n2"}, "one row"),
    ],
)
def test_a_slip_is_refused_with_its_place_and_cure(read, tables, message):
    with pytest.raises(InvalidInputError, match=message):
        read(**tables)
