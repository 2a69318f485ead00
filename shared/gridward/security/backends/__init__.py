"""The ways to solve a case: AC, DC and by phase. Each says here what it can measure.

A back end never passes what it cannot measure: a limit on such a quantity becomes a caveat.
"""

from collections.abc import Iterator
from typing import NamedTuple

from gridward.security.results import OUT_OF_BAND
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.feeder_pb2 import FeederOptions
from gridward.v1.network_pb2 import Network
from gridward.v1.remedial_pb2 import RemedyOptions
from gridward.v1.security_pb2 import CAVEAT_KIND_NOT_MEASURED, Caveat


class Capabilities(NamedTuple):
    subject: str
    """What it works on, for messages."""
    measures: frozenset[int]
    """The kinds of violation for which it takes a limit that the user states."""
    has_single_outages: bool = True
    """Whether it has a list of every single outage."""
    has_remedies: bool = True
    sizes_banks: bool = True
    hands_on_network: bool = False
    """Whether a solved state is handed on as a whole network, and not as a `SolvedState`."""
    locked_controls: FeederOptions | None = None
    """What keeps a power flow's controls where an estimate found them, if they act by default."""

    def not_measured(self, options: RemedyOptions) -> list[Caveat]:
        """A caveat if the options limit something that this cannot measure."""
        missing = [kind for kind in dict.fromkeys(_limited(options)) if kind not in self.measures]
        return [Caveat(kind=CAVEAT_KIND_NOT_MEASURED, quantities=missing)] if missing else []


DC = Capabilities(
    "a DC flow",
    frozenset({kinds.VIOLATION_KIND_OVERLOAD, kinds.VIOLATION_KIND_BLACKOUT}),
)
AC = Capabilities(
    "a balanced network",
    frozenset(kinds.ViolationKind.values()) - {kinds.VIOLATION_KIND_UNBALANCE},
)
PHASES = Capabilities(
    "an unbalanced feeder",
    frozenset(
        {
            kinds.VIOLATION_KIND_OVERLOAD,
            *OUT_OF_BAND,
            kinds.VIOLATION_KIND_VOLTAGE_STEP,
            kinds.VIOLATION_KIND_UNBALANCE,
            kinds.VIOLATION_KIND_LOAD_CUT_OFF,
            # A feeder's generators hold no voltage, so their reactive output is always as set.
            kinds.VIOLATION_KIND_GENERATOR_Q,
        }
    ),
    has_single_outages=False,
    has_remedies=False,
    sizes_banks=False,
    hands_on_network=True,
    locked_controls=FeederOptions(lock_controls=True),
)


def capabilities_for(network: Network) -> Capabilities:
    """Of the back end that gives a verdict on this network."""
    return PHASES if network.HasField("feeder") else AC


def _limited(options: RemedyOptions) -> Iterator[kinds.ViolationKind.ValueType]:
    """The kinds of violation that the options state a limit for."""
    limits = options.limits
    regions = [*limits.regions, limits.default_band]
    if options.vm_min_pu or any(one.vm_min_pu or one.outage_vm_min_pu for one in regions):
        yield kinds.VIOLATION_KIND_LOW_VOLTAGE
    if options.vm_max_pu or any(one.vm_max_pu or one.outage_vm_max_pu for one in regions):
        yield kinds.VIOLATION_KIND_HIGH_VOLTAGE
    if limits.HasField("worsening_pu"):
        yield from OUT_OF_BAND
    if limits.load_loss_max_mw:
        yield kinds.VIOLATION_KIND_LOAD_CUT_OFF
    if any(one.vm_drop_max_pu or one.vm_rise_max_pu for one in regions):
        yield kinds.VIOLATION_KIND_VOLTAGE_STEP
    if limits.interfaces:
        yield kinds.VIOLATION_KIND_INTERFACE
    if options.q_limits:
        yield kinds.VIOLATION_KIND_GENERATOR_Q
    if options.ramp_limits:
        yield kinds.VIOLATION_KIND_SHORTFALL
    if options.HasField("imbalance_limit_pct") or limits.HasField("island_imbalance_max_pct"):
        yield kinds.VIOLATION_KIND_ISLAND
    if limits.HasField("unbalance_max_pct"):
        yield kinds.VIOLATION_KIND_UNBALANCE
