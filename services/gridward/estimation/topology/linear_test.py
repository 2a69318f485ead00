"""Test a branch's other status in the fit's own linearisation, with no new factorisation.

This is the compensation method. The branch stays as the model has it, and the change of status is
four further flows u: P and Q into each of its ends. With f(x) the flows of the closed branch,

    h'(x) = h(x) + M u        u = s f(x)        s = 1 to close it, and -1 to open it.

M has a 1 for each power that is read at one of those ends, or injected at one of its buses. H is
the fit's Jacobian, W its weights, r its residuals, and C = inv(H' W H) the state's covariance. For
any u the best state moves by -B u, and the residuals by -D u:

    B = C H' W M        D = M - H B

The state may also stray from there, at a price that C sets, to meet u = s f(x). With F the Jacobian
of f, the chi-square of the measurements that were kept is then the least, over u, of

    (r - D u)' W (r - D u)  +  (A u - f)' inv(K) (A u - f)        A = s I + F B        K = F C F'

If a wrong status is why some measurements were dropped, those that were kept are good, and the
right status cannot raise their chi-square much.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Indices, Reals
from gridward.estimation.model import Kind
from gridward.estimation.wls import Fit, Wls

_CURVATURE = 0.05
"""The share of a branch's flow by which the linearisation may be out. More lets more branches
through to a refit, and less may rule the right one out."""
_LEAST_FLOW_SIGMA = 1e-6  # pu. It keeps K regular where the branch carries nothing.
_WIDEST_ANGLE = 0.5  # Radians across the branch. It bounds u where no measurement does.


class StatusEffect(NamedTuple):
    chi_square_rise: float
    """Of the measurements that were kept."""
    reach: Reals
    """By used measurement: how far the other status could move its residual."""


def status_effect(wls: Wls, fit: Fit, branch: int, limit: float) -> StatusEffect:
    """For a branch that has an impedance, and both ends in one observable island."""
    model = wls.model
    branches = model.grid.branches
    count = len(fit.sigma)
    weight = wls.row_scales(fit.sigma, fit.weight) ** 2
    ends = np.array([model.from_ends[branch], model.to_ends[branch]])
    columns = model.voltage_column[ends]

    b, d = _responses(wls, fit, ends, weight)
    b_at_ends = b[:, columns].reshape(4, 4).T
    d = d[:, :count]  # The constraints hold, and so leave no residual.
    weighted_d = d * weight[:count]

    two_port = branches.closed_two_port(np.array([branch])).reshape(2, 2)
    flow, flow_jacobian = _flows(two_port, fit.state[columns])
    sign = -1 if branches.in_service[branch] else 1
    a = sign * np.eye(4) + flow_jacobian @ b_at_ends
    slack = _CURVATURE * abs(flow).max() + _LEAST_FLOW_SIGMA
    k = flow_jacobian @ _covariance_at(fit, columns) @ flow_jacobian.T + slack**2 * np.eye(4)
    k_inverse = np.linalg.pinv(k, hermitian=True)

    widest_flow = _WIDEST_ANGLE * abs(two_port[0, 1])
    information = weighted_d @ d.T + a.T @ k_inverse @ a + np.eye(4) / widest_flow**2
    pull = weighted_d @ fit.residual + a.T @ k_inverse @ flow
    u_covariance = np.linalg.pinv(information, hermitian=True)
    u = u_covariance @ pull
    variance = np.sum(d * (u_covariance @ d), axis=0)
    return StatusEffect(
        chi_square_rise=float(flow @ k_inverse @ flow - pull @ u),
        reach=abs(u @ d) + limit * np.sqrt(abs(variance)),
    )


def _responses(wls: Wls, fit: Fit, ends: Indices, weight: Reals) -> tuple[Reals, Reals]:
    """B and D, with a row for each of P and Q at the from end, and P and Q at the to end."""
    model = wls.model
    probes = wls.probes
    rows = probes.rows
    b = np.zeros((4, *fit.state.shape))
    d = np.zeros((4, len(probes.kind)))
    for side, end in enumerate(ends):
        injection = model.injections[model.bus[end]]
        here = np.flatnonzero((probes.terminal == end) | (probes.terminal == injection))
        for kind in (Kind.P, Kind.Q):
            flow = 2 * side + kind
            gradient = np.zeros_like(fit.state)
            for row in here[probes.kind[here] == kind]:
                entries = slice(rows.start[row], rows.start[row + 1])
                gradient[rows.column[entries]] += weight[row] * fit.derivatives[entries]
                d[flow, row] = 1
            if gradient.any():
                b[flow] = fit.qr.covariance_times(gradient)
                d[flow] -= rows.times(fit.derivatives, b[flow])
    return b, d


def _covariance_at(fit: Fit, columns: Indices) -> Reals:
    """Of the angle and the magnitude of one voltage, and then of the other."""
    covariance = []
    for column in columns:
        for part in range(2):
            unit = np.zeros_like(fit.state)
            unit[column, part] = 1
            covariance.append(fit.qr.covariance_times(unit)[columns].ravel())
    return np.array(covariance)


def _flows(two_port: Complexes, polar: Reals) -> tuple[Reals, Reals]:
    """f and F, from `S = V conj(Y V)`. `polar` has the angle and the magnitude of each end."""
    angle, magnitude = polar.T
    direction = np.exp(1j * angle)
    voltage = magnitude * direction
    current = two_port @ voltage
    voltage_slopes = np.zeros((4, 2), np.complex128)
    for end in range(2):
        voltage_slopes[2 * end, end] = 1j * voltage[end]
        voltage_slopes[2 * end + 1, end] = direction[end]
    power = voltage * current.conj()
    slopes = voltage_slopes * current.conj() + voltage * (voltage_slopes @ two_port.T).conj()
    return power.view(np.float64), slopes.view(np.float64).T
