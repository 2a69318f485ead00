"""Meters on IEEE 123, with measurements that OpenDSS made."""

from functools import cache

import numpy as np

from gridward.client import Client
from gridward.v1.estimation_pb2 import Measurement
from tests.feeders.opendss import public_path, readings, solved


def estimate(network, measurements, **more):
    return Client().estimate(network=network, measurements=measurements, **more)


def noisy(exact, seed):
    random, copies = np.random.default_rng(seed), []
    for one in exact:
        copies.append(copy := Measurement())
        copy.CopyFrom(one)
        copy.value += one.sigma * random.standard_normal()
    return copies


def is_forecast(one):
    return not one.to and one.quantity != "vm_pu"


@cache
def metered_123(name="123", *commands):
    """Voltmeters on every fifth bus, P and Q on every fifth line, and forecasts good to 10%."""
    return readings(solved(public_path(name), *commands), every=5)
