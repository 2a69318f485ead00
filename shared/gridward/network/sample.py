"""The smallest network that makes every solver run, for compiling kernels ahead of use."""

from gridward.v1.network_pb2 import Bus, Control, Generator, Line, Load, Network


def sample_network() -> Network:
    return Network(
        base_mva=100,
        frequency_hz=50,
        buses=[Bus(id="1", nominal_kv=115), Bus(id="2", nominal_kv=115)],
        lines=[Line(from_bus="1", to_bus="2", r_pu=0.01, x_pu=0.1)],
        generators=[Generator(bus="1", control=Control.CONTROL_SLACK, p_max_mw=100)],
        loads=[Load(bus="2", p_mw=50, q_mvar=10)],
    )
