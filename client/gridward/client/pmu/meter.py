"""A feed's frames as the monitor's samples: one terminal, in positive sequence and per unit."""

from cmath import isfinite, polar
from collections.abc import Callable
from math import degrees, inf

from gridward.client.pmu.feed import Data, Feed
from gridward.errors import InvalidInputError
from gridward.formats.c37118.configuration import Configuration
from gridward.formats.pmu.metering import (
    HIGHEST_PU,
    Bases,
    Metering,
    PhasorChannel,
    PhasorSet,
    bases_for,
    choose_terminal,
    phasor_sets,
)
from gridward.formats.text.channel_names import parse_name
from gridward.v1.monitor_pb2 import PhasorSample

_CLOCK_ERROR_S = 1.01e-4
"""The class of time quality that holds the 1% of vector error which a PMU is allowed."""
_LIVE_VOLTS = 1.0


class Meter:
    """`absolute` says whether the angles must be true to the clock. `note` hears assumptions."""

    def __init__(
        self, feed: Feed, metering: Metering, absolute: bool, note: Callable[[str], None]
    ) -> None:
        self._feed, self._metering, self._note = feed, metering, note
        self._most_clock_error_s = _CLOCK_ERROR_S if absolute else 1e9
        self.configuration: Configuration | None = None
        self.trouble = ""
        """Why the last frame was skipped."""
        self._bases: Bases | None = None
        self._acb, self._lacks = False, ""
        self._changing: bool | None = None
        self._outdated: Configuration | None = None

    def sample(self, data: Data) -> PhasorSample | None:
        frame, status = data.frame, self._feed.status
        if data.configuration is not self.configuration:
            self._configure(data.configuration)
        if self._lacks:
            status.undescribed += 1
            self.trouble = self._lacks
            return None
        blocks = {pmu: data.codec.block(frame.body, pmu) for pmu in self._pmus}
        changing, was = any(block.changing for block in blocks.values()), self._changing
        self._changing = changing
        if was is not None and changing != was:
            self._outdated = data.configuration
            self._feed.forget_configuration()
        clock_error_s = max(block.clock_error_s(frame.time_quality) for block in blocks.values())
        if data.configuration is self._outdated:
            status.undescribed += 1
            self.trouble = "the configuration has changed"
        elif any(block.flagged for block in blocks.values()):
            status.flagged += 1
            self.trouble = "the PMU flags its data as invalid"
        elif clock_error_s > self._most_clock_error_s:
            status.unsynchronised += 1
            self.trouble = "the PMU flags its clock"
        else:
            self.trouble, status.epoch_s = "", status.epoch_s or frame.second
            base = data.configuration.time_base
            time_s = ((frame.second - status.epoch_s) * base + frame.fraction) / base
            phasors = {row: blocks[pmu].phasors[k] for row, (pmu, k) in self._rows.items()}
            return self._in_per_unit(time_s, phasors)
        return None

    def _in_per_unit(self, time_s: float, phasors: dict[int, complex]) -> PhasorSample:
        abc, acb = (abs(self._voltage.positive(phasors, turned)) for turned in (False, True))
        volts, bases = max(abc, acb), self._bases
        # A guess that was made while the bus was dead is made again.
        outgrown = bases and not self._metering.nominal_kv and volts > HIGHEST_PU * bases.volts
        if _LIVE_VOLTS < volts < inf and (not bases or outgrown):
            bases = self._bases = bases_for(self._voltage, volts, self._metering)
            if bases.note:
                self._note(bases.note)
        # No fault makes the negative sequence the larger, so only the wiring can.
        if bases and volts > bases.volts / 2 and max(abc, acb) > 4 * min(abc, acb):
            if acb > abc and not self._acb:
                self._note(f"{self._voltage} turns as ACB, which is taken as positive sequence.")
            self._acb = acb > abc
        v, i = (one.positive(phasors, self._acb) for one in (self._voltage, self._current))
        if not (bases and isfinite(v) and isfinite(i)):
            return PhasorSample(time_s=time_s)  # The monitor counts it as invalid.
        vm, va = polar(v / bases.volts)
        im, ia = polar((-i if self._metering.reverse else i) / bases.amperes)
        return PhasorSample(
            time_s=time_s, vm_pu=vm, va_deg=degrees(va), im_pu=im, ia_deg=degrees(ia)
        )

    def _configure(self, configuration: Configuration) -> None:
        known, self.configuration = self.configuration, configuration
        if configuration == known:
            return
        channels, places = _channels(configuration)
        try:
            chosen = choose_terminal(
                phasor_sets(channels), self._metering, self._feed.status.address
            )
        except InvalidInputError as error:
            if known is None:
                raise
            self._lacks = (
                f"its configuration has changed, and {error.problems[0].cause.rstrip('.')}"
            )
            return
        self._lacks = ""
        self._voltage: PhasorSet = chosen[0]
        self._current: PhasorSet = chosen[1]
        self._rows = {row: places[row] for one in chosen for row in one.rows}
        self._pmus = {pmu for pmu, _ in self._rows.values()}
        self._note(f"The voltage is from {chosen[0]}, and the current from {chosen[1]}.")
        for doubt in (*chosen[0].doubts, *chosen[1].doubts):
            self._note(doubt)


def _channels(configuration: Configuration) -> tuple[list[PhasorChannel], list[tuple[int, int]]]:
    """Every phasor, named "STATION/NAME"; and its PMU and its position there."""
    channels, places, stations = [], [], [pmu.station for pmu in configuration.pmus]
    for number, pmu in enumerate(configuration.pmus):
        station = pmu.station + f" {pmu.pmu_id}" * (stations.count(pmu.station) > 1)
        # A device that does not fill in the components leaves them all at zero sequence.
        stated = any(phasor.component != "zero" for phasor in pmu.phasors)
        for k, phasor in enumerate(pmu.phasors):
            _, mark, place = parse_name(phasor.name)
            if stated and phasor.component:
                mark, place = phasor.component, place if mark else ""
            quantity = "current" if phasor.is_current else "voltage"
            channels.append(
                PhasorChannel(f"{station}/{phasor.name}", quantity, mark, station, place)
            )
            places.append((number, k))
    return channels, places
