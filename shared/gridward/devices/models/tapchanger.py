"""On-load tap changer. It moves in steps, so a simulation runs it between its time steps."""

from gridward.devices.model import Model, NotNegative, Positive, Reference, Role


class TAPCHANGER(Model):
    """Its ratio is the regulated side's voltage over the other side's, on no load."""

    role = Role.TAP_CHANGER

    regulated_bus: Reference
    """One end of the transformer; empty for its to bus."""
    vref: Positive
    dead_band: NotNegative
    hysteresis: NotNegative
    delay: NotNegative
    step: Positive
    ratio_min: Positive
    ratio_max: Positive
