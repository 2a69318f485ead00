"""Voltage regulators that reach the end of their reactive range."""

from gridward.loadflow.flow import Flow


class HoldReactiveLimits:
    """Turns a PV node that is past a limit into a PQ node, and back once it can regulate again."""

    def act(self, flow: Flow) -> bool:
        return flow.reactive.review(flow.needed, flow.unknowns.vm)
