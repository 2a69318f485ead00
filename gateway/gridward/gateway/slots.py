"""A worker's threads, each of which claims and runs one job at a time."""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from functools import cache

import redis

from gridward.errors import CancelledError
from gridward.gateway.lease import Lease
from gridward.gateway.replicas import Replicas, ServiceLostError
from gridward.gateway.store import Store
from gridward.gateway.work import perform
from gridward.rpc import telemetry, tracing
from gridward.rpc.status import failure_of

replicas_of = cache(Replicas)


class Slots:
    """`count` threads that share some queues, and take them in turn.

    They only wait for services and for Redis, so they need no processes. `changed` is notified
    when one becomes free.
    """

    def __init__(
        self, store: Store, queues: Sequence[str], count: int, changed: threading.Condition
    ) -> None:
        self.queues, self.count = queues, count
        self.free = count
        self._store, self._changed = store, changed
        self._turns = deque(queues)
        self._woken = threading.Semaphore(0)
        self._missed = self._stopping = False
        self._threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    def wake(self) -> None:
        """Have a free thread, or the next to become free, look for work."""
        with self._changed:
            if self.free:
                self.free -= 1
                self._woken.release()
            else:
                self._missed = True

    def stop(self) -> None:
        """Take no more jobs."""
        self._stopping = True

    def finish(self) -> None:
        """Returns when the jobs that are running have ended."""
        self.stop()
        self._woken.release(self.count)
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        while self._woken.acquire() and not self._stopping:
            while not self._stopping and (self._take_one() or not self._rest()):
                pass

    def _rest(self) -> bool:
        """Become free, unless a call to wake came too late for the last claim."""
        with self._changed:
            missed, self._missed = self._missed, False
            if not missed:
                self.free += 1
                self._changed.notify_all()
            return not missed

    def _take_one(self) -> bool:
        """Returns whether there may be more to do."""
        with self._changed:
            queues = list(self._turns)
        try:
            lease, more = Lease.claim(self._store, queues)
        except (redis.ConnectionError, redis.TimeoutError):
            return False
        except redis.RedisError as error:
            telemetry.log(f"No job could be claimed: {error}", logging.ERROR)
            return False
        if lease is None:
            return more
        with self._changed:
            self._turns.remove(lease.record["queue"])
            self._turns.append(lease.record["queue"])
        if more:
            self.wake()
        _run(lease)
        return more  # A job that has come since will wake us.


def _run(lease: Lease) -> None:
    record, started = lease.record, time.monotonic()
    telemetry.job_id.set(record["id"])
    with tracing.span(f"run {record.analysis}", "CONSUMER", record["trace"]):
        try:
            with lease:
                outcome = _outcome(lease)
        except CancelledError:
            outcome = "lease lost"
        except Exception as error:  # The thread must live on, and the lease will lapse.
            outcome = f"left to the reaper after a {type(error).__name__}"
        facts = {"gridward.job_id": record["id"], "gridward.step": record["name"]}
        tracing.describe(facts, "" if outcome == "OK" else outcome)
    telemetry.log("Job run", outcome=outcome, seconds=round(time.monotonic() - started, 4))
    telemetry.job_id.set("")


def _outcome(lease: Lease) -> str:
    """Only the loss of a process is tried again. Any other fault would just come back."""
    try:
        perform(lease, replicas_of)
    except (CancelledError, redis.RedisError):
        raise
    except ServiceLostError as error:
        telemetry.log(f"Job interrupted: {error}", logging.WARNING)
        lease.retry(str(error))
        return "given back"
    except Exception as error:
        failure = failure_of(error)
        lease.fail(failure)
        return failure.code
    return "OK"
