"""Gridward from Python: each analysis is one call, in this process or through a gateway."""

from gridward.client.analyses import Client
from gridward.client.frames import to_pandas
from gridward.client.remote import RemoteJob
from gridward.rpc.security import Tls

__all__ = ["Client", "RemoteJob", "Tls", "to_pandas"]
