"""The real power-flow service, made slow or deadly by the name of the network that it is given.

| Name | First, or also |
|---|---|
| spin 2, sleep 2 | Burns CPU, or idles, for 2 s |
| hold FILE | Idles at half of its progress until that file exists |
| eig 6000 | Finds the eigenvalues of a dense matrix of that size, in one call of LAPACK |
| hog 900 | Fills 900 MB of memory, with no report of progress |
| crash, crash service | Kills its solver's process, or the service's |
| bulk 200 | Adds 200 MB of notes to the result |
"""

import os
import signal
import sys
import time
from pathlib import Path

from gridward.rpc import servicer, telemetry
from gridward.rpc.server import Listen


def scripted(request, call):
    verb, _, amount = request.network.name.partition(" ")
    telemetry.log("started")
    if verb == "crash":
        time.sleep(0.1)
        os.kill(os.getppid() if amount else os.getpid(), signal.SIGKILL)
    if verb in ("spin", "sleep"):
        began = time.monotonic()
        while (done := (time.monotonic() - began) / float(amount)) < 1:
            call.progress(done, verb)
            if verb == "sleep":
                time.sleep(0.01)
    while verb == "hold" and not Path(amount).exists():
        call.progress(0.5, verb)
        time.sleep(0.02)
    if verb == "eig":
        scipy.linalg.eig(np.random.default_rng(0).random((int(amount), int(amount))))
    if verb == "hog":
        held = [np.ones(2**17) for _ in range(int(amount))]
        time.sleep(60)
        del held
    result = service.powerflow(request, call)
    if verb == "bulk":
        result.notes.extend(f"{k:07d}" * 14_286 for k in range(10 * int(amount)))
    return result


if __name__ == "__main__":
    telemetry.log_as_json("powerflow")
    servicer.serve("powerflow", "scripted_service", Listen(port=int(sys.argv[1])), int(sys.argv[2]))
else:  # In a solver.
    import numpy as np
    import scipy.linalg

    from gridward.powerflow import service

    HANDLERS = {**service.HANDLERS, "Powerflow": scripted}
