"""The analyses that a client offers, one line each."""

from gridward.client.connection import Analysis, Connection
from gridward.v1 import (
    dynamics_pb2,
    estimation_pb2,
    margins_pb2,
    monitor_pb2,
    oscillation_pb2,
    powerflow_pb2,
    remedial_pb2,
    study_pb2,
    transients_pb2,
)


class Client(Connection):
    """Runs analyses in this process, or on the gateway or service at `server` ("HOST:PORT").

    Each analysis takes the fields of its request as keywords, and returns its result message:

        Client().powerflow(network=read_network("case14.m"), q_limits=True).buses
    """

    study = Analysis(study_pb2.StudyRequest, study_pb2.StudyResult)
    powerflow = Analysis(powerflow_pb2.PowerflowRequest, powerflow_pb2.PowerflowResult)
    pv_curve = Analysis(margins_pb2.PvCurveRequest, margins_pb2.PvCurveResult)
    vq_curves = Analysis(margins_pb2.VqCurvesRequest, margins_pb2.VqCurvesResult)
    voltage_indices = Analysis(margins_pb2.VoltageIndicesRequest, margins_pb2.VoltageIndicesResult)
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
    check_security = Analysis(remedial_pb2.CheckSecurityRequest, remedial_pb2.CheckSecurityResult)
    prevent = Analysis(remedial_pb2.PreventRequest, remedial_pb2.PreventResult)
    sensitivities = Analysis(remedial_pb2.SensitivitiesRequest, remedial_pb2.SensitivitiesResult)
    reliability = Analysis(remedial_pb2.ReliabilityRequest, remedial_pb2.ReliabilityResult)
    modes = Analysis(oscillation_pb2.ModesRequest, oscillation_pb2.ModesResult)
    outage_damping = Analysis(
        oscillation_pb2.OutageDampingRequest, oscillation_pb2.OutageDampingResult
    )
    design_stabilisers = Analysis(
        oscillation_pb2.DesignStabilisersRequest, oscillation_pb2.DesignStabilisersResult
    )
    free_motion = Analysis(oscillation_pb2.FreeMotionRequest, oscillation_pb2.FreeMotionResult)
    transfer_function = Analysis(
        oscillation_pb2.TransferFunctionRequest, oscillation_pb2.TransferFunctionResult
    )
    state_space = Analysis(oscillation_pb2.StateSpaceRequest, oscillation_pb2.StateSpaceResult)
    ringdown = Analysis(oscillation_pb2.RingdownRequest, oscillation_pb2.RingdownResult)
    simulate = Analysis(dynamics_pb2.SimulateRequest, dynamics_pb2.SimulateResult)
    clearing_time = Analysis(dynamics_pb2.ClearingTimeRequest, dynamics_pb2.ClearingTimeResult)
    rank_faults = Analysis(dynamics_pb2.RankFaultsRequest, dynamics_pb2.RankFaultsResult)
    monitor_recording = Analysis(
        monitor_pb2.MonitorRecordingRequest, monitor_pb2.MonitorRecordingResult
    )
    short_circuit = Analysis(transients_pb2.ShortCircuitRequest, transients_pb2.ShortCircuitResult)
    sag_sweep = Analysis(transients_pb2.SagSweepRequest, transients_pb2.SagSweepResult)
    waveform = Analysis(transients_pb2.WaveformRequest, transients_pb2.WaveformResult)
    closing_sweep = Analysis(transients_pb2.ClosingSweepRequest, transients_pb2.ClosingSweepResult)
    assess_recording = Analysis(
        transients_pb2.AssessRecordingRequest, transients_pb2.AssessRecordingResult
    )
    bank_advice = Analysis(transients_pb2.BankAdviceRequest, transients_pb2.BankAdviceResult)
