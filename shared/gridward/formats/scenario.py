"""A simulation's scenario, from a YAML or JSON file."""

from pathlib import Path

from gridward.formats.text.documents import read_document
from gridward.v1.dynamics_pb2 import DynamicScenario


def read_scenario(path: Path | str) -> DynamicScenario:
    """Its keys are the fields of `DynamicScenario`."""
    return read_document(path).fill(DynamicScenario())
