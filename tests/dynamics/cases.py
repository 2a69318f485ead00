"""Cases with their dynamic data, and the errors that the manual states for them."""

import re
from pathlib import Path

import numpy as np

from gridward.formats import read_network
from gridward.formats.psse.dyr import add_dynamics
from tests.support import ROOT, peer, reference_case

ALLOWED_OVER_STATED = 1.5


def raw_in(folder):
    """Some end in capitals."""
    return min(path for path in folder.iterdir() if path.suffix.lower() == ".raw")


def files(name):
    """Of a reference case, or of the Nordic case that ANDES ships."""
    if name == "nordic44":
        folder = Path(peer("andes").__file__).parent / "cases" / name
    else:
        folder = reference_case(name)
    return raw_in(folder), next(folder.glob("*.dyr"))


def whole_case(name):
    return read_network(*files(name))


def with_records(network, records, folder):
    (folder / "records.dyr").write_text(records)
    add_dynamics(network, folder / "records.dyr")
    return network


def allowed_pct(row):
    """From the last percentage in the row of the manual's validation that starts so."""
    page = (ROOT / "docs" / "dynamics.md").read_text().partition("## Validation")[2]
    line = re.search(rf"^\| {re.escape(row)} \|.*", page, re.MULTILINE)[0]
    return ALLOWED_OVER_STATED * float(re.findall(r"([\d.]+)%", line)[-1])


def pct_of_swing(ours, theirs):
    return 100 * np.abs(ours - theirs).max() / np.ptp(theirs)
