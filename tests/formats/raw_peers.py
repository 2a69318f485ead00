"""What other tools make of a RAW file: complex voltages by bus number, with the slack at 0°."""

import numpy as np

from tests.formats.powsybl_peer import their_voltages
from tests.support import peer


def by_andes(path, slack):
    andes = peer("andes")
    options = ["PQ.pq2z=0", "PFlow.tol=1e-9"]
    system = andes.load(str(path), no_output=True, default_config=True, config_option=options)
    assert system.PFlow.run()
    voltage = system.Bus.v.v * np.exp(1j * system.Bus.a.v)
    return _turned(dict(zip(map(str, system.Bus.idx.v), voltage, strict=True)), slack)


def by_powsybl(path, slack):
    found = their_voltages(
        peer("pypowsybl").network.load(path), f"B{slack}", start="PREVIOUS_VALUES"
    )
    return _turned({bus.removeprefix("B"): voltage for bus, voltage in found.items()}, slack)


def _turned(voltages, slack):
    return {bus: v * abs(voltages[slack]) / voltages[slack] for bus, v in voltages.items()}
