"""The real power-flow service, made slow or deadly by the name of the network that it is given.

"spin 2" burns CPU for 2 s first, "sleep 2" idles, "crash" kills the process, and "bulk 200" adds
200 MB of notes to the result.
"""

import os
import signal
import sys
import time

from gridward.powerflow.service import HANDLERS, powerflow, warm_up
from gridward.rpc import servicer, telemetry
from gridward.rpc.server import Listen


def scripted(request, call):
    verb, _, amount = request.network.name.partition(" ")
    telemetry.log("started")
    if verb == "crash":
        time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGKILL)
    if verb in ("spin", "sleep"):
        began = time.monotonic()
        while (done := (time.monotonic() - began) / float(amount)) < 1:
            call.progress(done, verb)
            if verb == "sleep":
                time.sleep(0.01)
    result = powerflow(request, call)
    if verb == "bulk":
        result.notes.extend(f"{k:07d}" * 14_286 for k in range(10 * int(amount)))
    return result


if __name__ == "__main__":
    telemetry.log_as_json("powerflow")
    warm_up()
    servicer.serve(
        "powerflow",
        {**HANDLERS, "Powerflow": scripted},
        Listen(port=int(sys.argv[1])),
        int(sys.argv[2]),
    )
