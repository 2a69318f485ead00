"""A feeder's power flow through time. Each point starts from the taps of the one before it."""

from math import ceil

import numpy as np

from gridward import request_limits
from gridward.arrays import Reals
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.messages import enum_word, series_of
from gridward.phases.controls import Control, Regulator, Settled, settle
from gridward.phases.flow import PhaseSolver
from gridward.phases.results import Gauges, flow_result
from gridward.progress import Progress
from gridward.v1.feeder_pb2 import FeederOptions, LoadShape
from gridward.v1.powerflow_pb2 import PowerflowResult

_COLUMNS = "load_mw generation_mw losses_mw lowest_vm_pu highest_vm_pu unbalance_pct loading_pct"


def run_series(
    solver: PhaseSolver, controls: list[Control], options: FeederOptions, progress: Progress
) -> PowerflowResult:
    model, loads, kind = solver.model, solver.model.loads, enum_word(options, "shapes")
    rows = [*model.feeder.loads, *model.feeder.generators]
    names = [getattr(rows[k], kind) or rows[k].daily for k in loads.owner.tolist()]
    shapes = [shape for shape in model.feeder.shapes if shape.id in set(names)]
    if not shapes:
        raise InvalidInputError("feeder.shapes", f"no load or generator has a {kind} shape.")
    times = _times(shapes, options, 8 + len(controls) + 2 * len(shapes))
    place = {shape.id: k for k, shape in enumerate(shapes)}
    follows = np.array([place.get(name, -1) for name in names])
    p, q = (
        np.array([*(_at(shape, part, times) for shape in shapes), np.ones(len(times))])
        for part in "pq"
    )
    gauges, table, flow, hunting = Gauges(model), [], None, set[str]()
    worst: tuple[float, float, Settled] | None = None
    for k, time in enumerate(times.tolist()):
        progress(k / len(times), f"Hour {time / 3600:.4g}")
        try:
            demand = loads.demand(p[follows, k], q[follows, k])
            settled = settle(solver, controls, demand, flow, time / 3600 % 24)
        except NoSolutionError as error:
            raise NoSolutionError(f"At hour {time / 3600:g}: {error}") from None
        flow, hunting = settled.flow, hunting | settled.hunting
        vm, power = gauges.judged(flow.voltage), flow.load_powers.real
        loading = np.nan_to_num(gauges.loading_pct(flow)[0]).max(initial=0)
        table.append(
            [power[loads.sign > 0].sum(), -power[loads.sign < 0].sum(), flow.losses]
            + [vm.min(), vm.max(), gauges.unbalance_pct(flow.voltage).max(initial=0), loading]
            + [control.position(flow.positions) for control in controls]
        )
        if worst is None or vm.min() < worst[0]:
            worst = vm.min(), time, settled
    assert worst is not None
    result = flow_result(worst[2], gauges)
    moved = (f"{'tap' if isinstance(o, Regulator) else 'steps'}:{o.id}" for o in controls)
    columns = dict(zip([*_COLUMNS.split(), *moved], np.array(table).T, strict=True))
    result.feeder.series.CopyFrom(series_of({"time_s": times, **columns}))
    result.feeder.time_s = worst[1]
    if steady := {rows[k].id for k in loads.owner[follows < 0].tolist()}:
        result.notes.append(f"Loads and generators with no {kind} shape stay level: {len(steady)}.")
    result.notes.extend(f"{name} hunted, and was stopped." for name in sorted(hunting))
    return result


def _times(shapes: list[LoadShape], options: FeederOptions, columns: int) -> Reals:
    if min(options.step_s, options.start_s) < 0:
        raise InvalidInputError("feeder.step_s", "a step or a start cannot be negative.")
    spans = [o.times_s[-1] if o.times_s else o.interval_s * len(o.p) for o in shapes]
    step = options.step_s or min(span / len(o.p) for span, o in zip(spans, shapes, strict=True))
    count = options.steps or max(spans) / step
    request_limits.require_at_most(
        "feeder.steps", "values", count * columns, request_limits.RECORDED_VALUES
    )
    return np.asarray(options.start_s + step * np.arange(1, max(ceil(count - 1e-9), 1) + 1))


def _at(shape: LoadShape, part: str, times: Reals) -> Reals:
    values = np.array(getattr(shape, part) or shape.p)
    if not shape.times_s:
        return np.asarray(values[(np.rint(times / shape.interval_s).astype(int) - 1) % len(values)])
    span = shape.times_s[-1]
    return np.asarray(np.interp(span - (-times % span), shape.times_s, values))
