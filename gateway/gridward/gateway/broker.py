"""The Celery application. Its messages carry a job's id and nothing else."""

import logging
import ssl
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import celery

from gridward.rpc import telemetry

TASK = "gridward.run"


def queue_name(queue: str) -> str:
    """`jobs.lua` reads the length of the Redis list that has this name."""
    return f"gridward.{queue}"


def tls_options(url: str) -> dict[str, Any]:
    """For a rediss:// URL. Celery would otherwise accept any certificate."""
    if not url.startswith("rediss://"):
        return {}
    files = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
    given = {name: value for name, value in parse_qsl(urlsplit(url).query) if name in files}
    return {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True, **given}


def celery_app(url: str) -> Any:
    app = celery.Celery("gridward", broker=url.partition("?")[0], set_as_current=False, fixups=[])
    app.conf.update(
        broker_use_ssl=tls_options(url) or None,
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        # A worker takes only as many messages as it has free processes.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        worker_proc_alive_timeout=60,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        # The reaper sends again what could not be sent, so a sender never waits for Redis.
        task_publish_retry=False,
        broker_transport_options={"max_retries": 0, "socket_connect_timeout": 5},
    )
    return app


def publish(app: Any, job_id: str, queue: str) -> bool:
    try:
        app.send_task(TASK, args=[job_id], queue=queue_name(queue), ignore_result=True)
    except Exception as error:  # Kombu passes on errors of many kinds, and all mean the same here.
        telemetry.log(
            "Left to the reaper", logging.WARNING, job_id=job_id, error=type(error).__name__
        )
        return False
    return True
