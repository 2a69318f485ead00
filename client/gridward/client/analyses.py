"""The analyses that a client offers, one line each."""

from gridward.client.connection import Analysis, Connection
from gridward.v1 import powerflow_pb2


class Client(Connection):
    """Runs analyses in this process, or on the gateway or service at `server` ("HOST:PORT").

    Each analysis takes the fields of its request as keywords, and returns its result message:

        Client().powerflow(network=read_network("case14.m"), q_limits=True).buses
    """

    powerflow = Analysis(powerflow_pb2.PowerflowRequest, powerflow_pb2.PowerflowResult)
