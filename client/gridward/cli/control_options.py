"""The options by which any command chooses the controls of its power flows."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated

from gridward.cli.command import option_in

if TYPE_CHECKING:
    from gridward.v1.network_pb2 import FlowControls

_control = option_in("Controls")


@dataclass
class Controls:
    taps: Annotated[bool, _control("--taps", help="Let tap changers hold their bands.")] = False
    shunts: Annotated[bool, _control("--shunts", help="Let switched shunts hold theirs.")] = False
    phase_shifters: Annotated[
        bool, _control("--phase-shifters", help="Let phase shifters hold their flows.")
    ] = False
    distributed_slack: Annotated[
        bool, _control("--distributed-slack", help="Share the slack's imbalance by size.")
    ] = False
    area_interchange: Annotated[
        bool, _control("--area-interchange", help="Keep each area's scheduled export.")
    ] = False

    def message(self) -> "FlowControls | None":
        """None if none is chosen."""
        from gridward.v1.network_pb2 import FlowControls

        return FlowControls(**chosen) if any((chosen := asdict(self)).values()) else None
