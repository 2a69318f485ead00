"""Measurements and short cuts that the estimation tests share."""

import numpy as np

from gridward.client import Client
from gridward.formats import read_network
from gridward.formats.measurements import read_measurements
from gridward.v1.estimation_pb2 import Measurement
from tests.support import EXAMPLES

FEEDER = EXAMPLES / "feeder-22kv"
client = Client()


def feeder():
    return read_network(FEEDER)


def feeder_measurements(*names):
    return read_measurements(*(FEEDER / "measurements" / f"{name}.csv" for name in names))


def reading(quantity, bus, to="", value=None, sigma=0.01, **more):
    return Measurement(quantity=quantity, bus=bus, to=to, value=value, sigma=sigma, **more)


def power(bus, to=""):
    return [reading("p_mw", bus, to, sigma=0.5), reading("q_mvar", bus, to, sigma=0.5)]


def simulated(network, meters=(), exact=True, **more):
    result = client.simulate_readings(network=network, meters=meters, exact=exact, **more)
    return list(result.measurements)


def estimate(network, measurements, include_network=False, **options):
    return client.estimate(
        network=network, measurements=measurements, include_network=include_network, options=options
    )


def spoilt(measurements, **factors):
    """A copy in which the measurements with these ids are multiplied."""
    copies = [Measurement.FromString(one.SerializeToString()) for one in measurements]
    for one in copies:
        one.value *= factors.get(one.id, 1)
    return copies


def voltages(result):
    return np.array([bus.vm_pu * np.exp(1j * np.radians(bus.va_deg)) for bus in result.buses])


def power_flow_error(network, result):
    return abs(voltages(result) - voltages(client.powerflow(network=network))).max()


def named(result):
    return [bad.id for bad in result.bad_measurements]


def by_id(rows):
    return {row.id: row for row in rows}
