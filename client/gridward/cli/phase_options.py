"""The options of an unbalanced power flow."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

import typer

from gridward.cli.command import option_in

_option = option_in("Unbalanced feeders")


class Shapes(StrEnum):
    DAILY = "daily"
    YEARLY = "yearly"
    DUTY = "duty"


@dataclass
class Phases:
    unbalanced: Annotated[
        bool, _option("--unbalanced", help="Solve each phase, as a .dss case always does.")
    ] = False
    lock_controls: Annotated[
        bool,
        _option("--lock-controls", help="Hold regulators and capacitors as the case has them."),
    ] = False
    outage: Annotated[
        list[str] | None, typer.Option(metavar="ELEMENT", help="Out from the start, on any case.")
    ] = None
    shapes: Annotated[Shapes | None, _option(help="Run a time series over these shapes.")] = None
    step_s: Annotated[
        float, _option(min=0, metavar="S", help="Between points; 0 for the shapes' own.")
    ] = 0
    steps: Annotated[
        int, _option(min=0, max=2**31, metavar="N", help="How many; 0 for whole shapes.")
    ] = 0
    start_s: Annotated[
        float, _option(min=0, metavar="S", help="The first point is a step after this.")
    ] = 0

    def fields(self) -> dict[str, Any]:
        """Of a `PowerflowRequest`."""
        from gridward.v1.feeder_pb2 import FeederOptions, ShapeKind

        options = FeederOptions(
            lock_controls=self.lock_controls,
            outages=self.outage,
            shapes=ShapeKind.Value(
                f"SHAPE_KIND_{self.shapes.name if self.shapes else 'UNSPECIFIED'}"
            ),
            step_s=self.step_s,
            steps=self.steps,
            start_s=self.start_s,
        )
        return {"unbalanced": self.unbalanced, "feeder": options if options.ListFields() else None}
