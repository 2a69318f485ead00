"""What is wrong or suspicious in a case that is well formed."""

from gridward.diagnosis.data import data_findings
from gridward.diagnosis.finding import Finding
from gridward.diagnosis.solution import solution_findings
from gridward.network import grid_of
from gridward.v1.network_pb2 import Network

__all__ = ["Finding", "diagnose"]


def diagnose(network: Network) -> list[Finding]:
    """Errors first, then warnings."""
    grid = grid_of(network)
    found = [f for f in (*data_findings(grid), *solution_findings(grid)) if f.elements]
    return sorted(found, key=lambda finding: finding.severity != "error")
