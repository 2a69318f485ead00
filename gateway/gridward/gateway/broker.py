"""The Celery application. A message wakes one worker, and names only the queue that has work.

Which job that worker gets is decided when it claims one, so that owners can take turns.
"""

import logging
import os
import ssl
import threading
from queue import SimpleQueue
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from gridward.gateway.settings import Settings
from gridward.rpc import telemetry

TASK = "gridward.run"


def queue_name(queue: str) -> str:
    """`queues.lua` reads the length of the Redis list that has this name."""
    return f"gridward.{queue}"


def tls_options(url: str) -> dict[str, Any]:
    """For a rediss:// URL. Celery would otherwise accept any certificate."""
    if not url.startswith("rediss://"):
        return {}
    files = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
    given = {name: value for name, value in parse_qsl(urlsplit(url).query) if name in files}
    return {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True, **given}


def celery_app(settings: Settings) -> Any:
    import celery

    # Celery lets these overrule a program's own settings, and they are meant for another program.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    url = settings.redis_url
    app = celery.Celery("gridward", broker=url.partition("?")[0], set_as_current=False, fixups=[])
    app.conf.update(
        broker_use_ssl=tls_options(url) or None,
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        worker_prefetch_multiplier=0,  # The task itself holds the next message back.
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        # Workers also look for work each second, so no message needs to be sent or kept twice.
        task_publish_retry=False,
        broker_transport_options={
            "ack_emulation": False,
            "max_retries": 0,
            "socket_connect_timeout": settings.silence_s,
            "socket_timeout": settings.silence_s,
            "health_check_interval": settings.silence_s,
        },
    )
    return app


class Bell:
    """Publishes from a thread of its own, so that no caller waits for it."""

    def __init__(self, app: Any) -> None:
        self._app = app
        self._queues = SimpleQueue[str]()
        threading.Thread(target=self._publish, daemon=True).start()

    def ring(self, queue: str) -> None:
        self._queues.put(queue)

    def _publish(self) -> None:
        well = True
        while queue := self._queues.get():
            try:
                self._app.send_task(TASK, [queue], queue=queue_name(queue), ignore_result=True)
                well = True
            except Exception as error:  # Kombu passes on many kinds, and all mean the same here.
                if well:
                    kind = type(error).__name__
                    telemetry.log("Workers cannot be woken", logging.WARNING, error=kind)
                well = False
                while not self._queues.empty():
                    self._queues.get()
