import json
import re
import signal
import socket
import subprocess
import sys
import threading
from cmath import rect
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from gridward.client import Client
from gridward.client.pmu.player import Player, Programme
from gridward.client.pmu.watch import Watch
from gridward.errors import InvalidInputError, ServiceError
from gridward.formats import read_network
from gridward.formats.c37118.configuration import (
    Configuration,
    Format,
    Phasor,
    Pmu,
    configuration_bodies,
)
from gridward.formats.c37118.data import Block, DataCodec
from gridward.formats.c37118.frames import Command, Frame, Kind, Splitter
from gridward.formats.pmu.metering import Metering
from gridward.formats.scenario import read_scenario
from gridward.formats.tables.phasors import read_phasors
from gridward.report.page import page_of
from gridward.v1.monitor_pb2 import ANGLE_REFERENCE_LOCAL, MonitorSettings
from tests.support import EXAMPLES, gridward, peer

TWO_BUS = EXAMPLES / "two-bus"
RAMP = TWO_BUS / "recordings/phasors.csv"
COMMAND = [sys.executable, "-m", "gridward.cli"]
VOLTS = 115e3 / np.sqrt(3)
ONE = Configuration((Pmu("Yard", 1, (Phasor("V1", False), Phasor("I1", True))),), 50)


@contextmanager
def running(*command):
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    with process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def playing(*arguments):
    with running(*COMMAND, "pmu", *arguments, "--port", 0) as process:
        yield re.search(r"127\.0\.0\.1:\d+", process.stdout.readline())[0]


def watched(address, metering=None, until_s=20, give_up_s=0, to_trip=False, **settings):
    lines, metering = [], metering or Metering(nominal_kv=115)
    watch = Watch(address, 1, metering, MonitorSettings(**settings), lines.append)
    return watch.run(Client(), until_s, give_up_s, to_trip), lines


def data(k, pu=1.0, status=0, quality=0, configuration=ONE):
    body = DataCodec(configuration).encode([Block(status, [pu * VOLTS, 500], 50)])
    return Frame(Kind.DATA, 1, 1_700_000_000 + k // 50, k % 50 * 20_000, body, quality).encode()


@contextmanager
def scripted(*connections, hangs_up=True):
    """A device that hangs up on a request for CFG-3. Each connection is a list of turns: a
    configuration, which answers a request for CFG-2, and the bytes that follow it."""
    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(10)

    def commands(connection):
        splitter = Splitter()
        while received := connection.recv(99):
            yield from (int.from_bytes(frame.body) for frame in splitter.feed(received))

    def serve():
        todo = list(connections)
        while todo:
            with listener.accept()[0] as connection, suppress(OSError):
                connection.settimeout(10)
                heard = commands(connection)
                if next(heard) == Command.SEND_CFG3:
                    continue
                for turn, (configuration, stream) in enumerate(todo.pop(0)):
                    if turn:
                        assert Command.SEND_CFG2 in heard
                    (body,) = configuration_bodies(configuration, Kind.CFG2)
                    connection.sendall(Frame(Kind.CFG2, 1, 0, 0, body).encode())
                    if not turn:
                        assert Command.START in heard
                    connection.sendall(stream)
                if not hangs_up:
                    list(heard)
        listener.close()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    yield f"127.0.0.1:{listener.getsockname()[1]}"
    thread.join(10)


def test_the_two_bus_ramp_trips_at_the_same_sample_from_a_pmu_as_from_its_file():
    from_file = Client().monitor_recording(series=read_phasors(RAMP))
    with playing(RAMP, "--speed", 100) as address:
        live = json.loads(gridward("monitor", "--pmu", address, "--give-up", 0, "--json").stdout)
    assert live["trip_s"] == from_file.trip_s
    assert [one["trip"] for one in live["readings"]] == [one.trip for one in from_file.readings]
    assert [one["vm_pu"] for one in live["readings"]] == pytest.approx(
        [one.vm_pu for one in from_file.readings], abs=1e-6
    )


def test_a_simulation_played_in_integers_trips_as_the_simulators_own_relay():
    scenario = read_scenario(TWO_BUS / "ramp.yaml")
    (relay,) = Client().simulate(network=read_network(TWO_BUS), scenario=scenario).relays
    options = "--nominal-kv", 115, "--integer", "--rectangular", "--speed", 200
    with playing(TWO_BUS, "--scenario", TWO_BUS / "ramp.yaml", *options) as address:
        result, lines = watched(address, to_trip=True)
    assert result.trip_s == pytest.approx(relay.trip_s, abs=0.5)
    assert lines[-1].endswith("TRIPPED.")


def test_ctrl_c_ends_the_watch_with_its_result():
    with (
        playing(RAMP) as address,
        running(*COMMAND, "monitor", "--pmu", address) as monitor,
    ):
        assert any("index not known" in line for line in iter(monitor.stderr.readline, ""))
        monitor.send_signal(signal.SIGINT)
        assert (monitor.stdout.readline()[:17], monitor.wait()) == ("It does not trip.", 0)


def test_frames_that_are_corrupt_or_flagged_are_counted_and_never_trip():
    flags = [{"status": word} for word in (0x8000, 0x4000, 0xC000, 0x2000, 0x1000, 0x01C0)]
    flags += [{"quality": 0xF}, {"quality": 8}]
    bad = [data(10 + k, 0.1, **flag) for k, flag in enumerate(flags)]
    bad += [data(k, 0.1)[:-1] + bytes([data(k, 0.1)[-1] ^ 1]) for k in (20, 21)]
    stream = b"".join([*map(data, range(10)), *bad, data(22, np.nan), data(23, quality=4)])
    with scripted([(ONE, stream)]) as address:
        result, _ = watched(address, trip_vm_pu=0.9, hold_s=0)
    feed = result.feed
    assert (feed.flagged, feed.unsynchronised, feed.corrupt) == (3, 5, 2)
    assert (result.counts.samples, result.counts.invalid, result.HasField("trip_s")) == (
        12,
        1,
        False,
    )


def test_a_relay_on_its_own_angles_needs_no_clock():
    with scripted([(ONE, data(0, 0.5, status=0x2000))]) as address:
        result, _ = watched(
            address, to_trip=True, trip_vm_pu=0.9, hold_s=0, reference=ANGLE_REFERENCE_LOCAL
        )
    assert result.HasField("trip_s")


@pytest.mark.parametrize(
    ("after", "hangs_up", "cause"),
    [
        (b"", True, "refused|closed"),
        (b"", False, "no usable sample"),
        (data(9) * 5, False, "no usable sample"),
        (data(10, status=0x8000), False, "flags its data"),
    ],
    ids=["closed", "silent", "frozen", "flagged"],
)
def test_a_lost_feed_is_shown_as_lost_and_not_as_safe(after, hangs_up, cause):
    with scripted([(ONE, b"".join(map(data, range(10))) + after)], hangs_up=hangs_up) as address:
        result, lines = watched(address)
    page = page_of(result)
    assert re.match(f"The feed is lost: .*({cause}).* not known", page.headline)
    assert (page.tone, result.feed.losses, lines[-1][:9]) == ("bad", 1, "FEED LOST")


def test_the_hold_time_is_kept_through_a_reconnection():
    first, second = (b"".join(data(k, 0.8) for k in range(at, at + 20)) for at in (0, 30))
    with scripted([(ONE, first)], [(ONE, second)], hangs_up=True) as address:
        result, _ = watched(address, give_up_s=5, to_trip=True, trip_vm_pu=0.9, hold_s=0.5)
    # 0.38 s are seen at first, the gap counts as one frame, and five more frames make 0.5 s.
    assert (result.trip_s, result.feed.reconnections) == (pytest.approx(0.7), 1)


def test_a_new_scale_is_asked_for_before_another_frame_is_believed():
    old, new = (
        Configuration(
            (Pmu("Yard", 1, (Phasor("V1", False, k), Phasor("I1", True)), Format(True, False)),), 50
        )
        for k in (2, 8)
    )
    before = data(0, status=0x0400, configuration=old) + data(1, configuration=new)
    with scripted([(old, before), (new, data(2, configuration=new))]) as address:
        result, _ = watched(address, trip_vm_pu=0.9, hold_s=0)
    assert [one.vm_pu for one in result.readings] == pytest.approx([1, 1], abs=1e-4)
    assert result.feed.undescribed == 1


def test_one_of_several_pmus_is_chosen_and_its_phases_become_positive_sequence():
    """CFG-3 says which phase is which, where the names do not."""
    colours = zip(("Red", "White", "Blue"), "acb", strict=True)
    phasors = (
        *(Phasor(name, False, 1, 0.1, phase) for name, phase in colours),
        Phasor("Feeder", True),
    )
    configuration = Configuration(tuple(Pmu(name, 1, phasors) for name in ("East", "West")), 50)
    blocks = [
        Block(
            status, [*(rect(pu * VOLTS, k * 2 * np.pi / 3) for k in range(3)), rect(500, -0.5)], 50
        )
        for status, pu in ((0x8000, 0.2), (0, 0.95))
    ]
    body = DataCodec(configuration).encode(blocks)
    player = Player(Programme(1, configuration, [0, 0.02], [body] * 2), 0, print)
    threading.Thread(target=player.play, args=(1, True), daemon=True).start()
    try:
        with pytest.raises(InvalidInputError, match='--current: "East/Feeder", "West/Feeder"'):
            watched(player.address)
        result, _ = watched(player.address, Metering(current="west", nominal_kv=115), until_s=0.5)
    finally:
        player.stop()
    reading = result.readings[0]
    assert complex(reading.p_mw, reading.q_mvar) == pytest.approx(
        rect(3 * 0.95 * VOLTS * 5e-4, 0.5)
    )


def test_a_pmu_that_is_not_there_is_an_error():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ServiceError, match="is away: connection refused"):
            watched(f"127.0.0.1:{unused.getsockname()[1]}")


PEER = """
import collections.abc, logging, sys, time
from pyc37.pmu import Pmu
logging.disable()
pmu = Pmu(ip="127.0.0.1", port=0, pmu_id=7734)
pmu.set_configuration()
pmu.run()
print(pmu.socket.getsockname()[1], flush=True)
for _ in range(300):
    pmu.send(pmu.ieee_data_sample)
    time.sleep(0.1)
"""


def test_we_read_an_independent_pmu():
    """It sends the standard's example: 14,635 counts of 9.15527 V, and 1,092 of 0.45776 A."""
    import collections.abc  # noqa: F401

    peer("pyc37")
    with running(sys.executable, "-c", PEER) as process:
        address = f"127.0.0.1:{process.stdout.readline().strip()}"
        options = "--pmu-id", 7734, "--nominal-kv", 230, "--until", 3, "--json"
        result = json.loads(gridward("monitor", "--pmu", address, *options).stdout)
    volts, amperes = 14_635 * 9.15527, 1_092 * 0.45776
    assert len(result["readings"]) > 3
    assert result["feed"]["corrupt"] == "0"
    for reading in result["readings"]:
        assert reading["vm_pu"] == pytest.approx(volts * np.sqrt(3) / 230e3, rel=1e-4)
        assert reading["p_mw"] == pytest.approx(3e-6 * volts * amperes, rel=1e-4)
