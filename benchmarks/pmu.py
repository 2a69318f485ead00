"""One process decodes every phasor of 100 PMUs, which another plays on loopback."""

import multiprocessing
import time
from cmath import rect
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.queues import Queue

from benchmarks.harness import Figure
from gridward.client.pmu.feed import Feed
from gridward.client.pmu.player import Player, Programme
from gridward.formats.c37118.configuration import Configuration, Phasor, Pmu
from gridward.formats.c37118.data import Block, DataCodec

_PMUS, _RATE, _SECONDS = 100, 50, 20
_NAMES = ("VA", "VB", "VC", "V1", "IA", "IB", "IC", "I1")


def figures() -> Iterator[Figure]:
    for connections in (1, _PMUS):
        yield _measured(connections)


def _measured(connections: int) -> Figure:
    addresses: Queue[str] = multiprocessing.Queue()
    player = multiprocessing.Process(target=_play, args=(_PMUS // connections, addresses))
    player.start()
    try:
        address, began, used = addresses.get(timeout=60), time.monotonic(), time.process_time()
        with ThreadPoolExecutor(connections) as pool:
            blocks = sum(pool.map(_decode, [address] * connections))
        share = (time.process_time() - used) / (time.monotonic() - began)
    finally:
        player.terminate()
        player.join()
    how = "in one stream" if connections == 1 else "each on its own connection"
    what = f"Decoding {_PMUS} PMUs of {len(_NAMES)} phasors, {_RATE} frames a second, {how}"
    whole = blocks == _PMUS * _RATE * _SECONDS
    outcome = f"{blocks:,} blocks; target under 50%"
    return Figure(what, f"{100 * share:.0f}% of a core", "", outcome, share < 0.5 and whole)


def _play(count: int, addresses: "Queue[str]") -> None:
    phasors = tuple(Phasor(name, name[0] == "I") for name in _NAMES)
    pmus = tuple(Pmu(f"Station {k}", k + 1, phasors, digital_words=1) for k in range(count))
    configuration = Configuration(pmus, _RATE)
    block = Block(0, [rect(1e3, k) for k in range(len(_NAMES))], 50, digitals=[0])
    bodies = [DataCodec(configuration).encode([block] * count)] * _RATE
    programme = Programme(1, configuration, [k / _RATE for k in range(_RATE)], bodies)
    player = Player(programme, 0, print)
    addresses.put(player.address)
    player.play(repeat=True)


def _decode(address: str) -> int:
    frames, blocks, ends = 0, 0, time.monotonic() + 2 * _SECONDS
    for batch in Feed(address, 1):
        for data in batch[: _RATE * _SECONDS - frames]:
            frames, blocks = frames + 1, blocks + len(data.codec.decode(data.frame.body))
        if frames == _RATE * _SECONDS or time.monotonic() > ends:
            break
    return blocks
