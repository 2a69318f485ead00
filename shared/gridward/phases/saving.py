"""A feeder at a solved or estimated state, as a network."""

from gridward.phases.model import FeederModel, Positions, elements_of
from gridward.v1.network_pb2 import Network


def network_at(model: FeederModel, positions: Positions) -> Network:
    """With these taps and capacitor steps, and with the model's outages."""
    network = Network()
    network.CopyFrom(model.network)
    feeder = network.feeder
    windings = (winding for row in feeder.transformers for winding in row.windings)
    for winding, tap in zip(windings, positions.taps.tolist(), strict=True):
        winding.tap = tap
    for bank, steps in zip(feeder.capacitors, positions.steps.tolist(), strict=True):
        bank.closed_steps = steps
    for row, out in zip(elements_of(feeder), model.out.tolist(), strict=True):
        row.out_of_service = out
    return network
