"""A large system made of varied copies of a small one."""

import numpy as np

from gridward.loadflow import network_at, solve_ac
from gridward.network import grid_of
from gridward.v1.network_pb2 import Control, Network


def tiled(case: Network, copies: int, tie_bus: str) -> Network:
    """Each copy has its own inertias, within 20%. Ties that carry nothing join them in a tree."""
    case, random = network_at(solve_ac(grid_of(case))), np.random.default_rng(0)
    whole = Network(base_mva=case.base_mva, frequency_hz=case.frequency_hz)
    for copy in range(copies):
        tile = Network()
        tile.CopyFrom(case)
        tile.ClearField("areas")
        for table in ("buses", "lines", "transformers", "generators", "loads", "shunts", "sources"):
            for row in getattr(tile, table):
                for field in ("id",) if table == "buses" else ("bus", "from_bus", "to_bus"):
                    if hasattr(row, field):
                        setattr(row, field, f"{getattr(row, field)}.{copy}")
        for generator in tile.generators:
            if copy and generator.control == Control.CONTROL_SLACK:
                generator.control = Control.CONTROL_VOLTAGE
            for model in generator.dynamics:
                if "h" in model.parameters:
                    model.parameters["h"] *= random.uniform(0.8, 1.2)
        if copy:
            tile.lines.add(
                from_bus=f"{tie_bus}.{(copy - 1) // 2}", to_bus=f"{tie_bus}.{copy}", x_pu=0.02
            )
        whole.MergeFrom(tile)
    return whole
