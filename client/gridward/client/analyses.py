"""The analyses that a client offers, one line each."""

from gridward.client.connection import Analysis, Connection
from gridward.v1 import estimation_pb2, powerflow_pb2, remedial_pb2, study_pb2


class Client(Connection):
    """Runs analyses in this process, or on the gateway or service at `server` ("HOST:PORT").

    Each analysis takes the fields of its request as keywords, and returns its result message:

        Client().powerflow(network=read_network("case14.m"), q_limits=True).buses
    """

    study = Analysis(study_pb2.StudyRequest, study_pb2.StudyResult)
    powerflow = Analysis(powerflow_pb2.PowerflowRequest, powerflow_pb2.PowerflowResult)
    estimate = Analysis(estimation_pb2.EstimateRequest, estimation_pb2.EstimateResult)
    reduce = Analysis(estimation_pb2.ReduceRequest, estimation_pb2.ReduceResult)
    compare_meters = Analysis(
        estimation_pb2.CompareMetersRequest, estimation_pb2.CompareMetersResult
    )
    place_meters = Analysis(estimation_pb2.PlaceMetersRequest, estimation_pb2.PlaceMetersResult)
    simulate_readings = Analysis(
        estimation_pb2.SimulateReadingsRequest, estimation_pb2.SimulateReadingsResult
    )
    remedy = Analysis(remedial_pb2.RemedyRequest, remedial_pb2.RemedyResult)
    screen = Analysis(remedial_pb2.ScreenRequest, remedial_pb2.ScreenResult)
    sensitivities = Analysis(remedial_pb2.SensitivitiesRequest, remedial_pb2.SensitivitiesResult)
    reliability = Analysis(remedial_pb2.ReliabilityRequest, remedial_pb2.ReliabilityResult)
