"""The sparse orthogonal factorisation, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from gridward.sparse.covariance import Covariance
from gridward.sparse.echelon import PRIME, Echelon
from gridward.sparse.fronts import fronts_of, rows_in
from gridward.sparse.qr import SparseQR
from gridward.sparse.qr_plan import plan_of


def pattern(random, size):
    """Rows that make the matrix tall and of full rank, with columns in elimination order."""
    own = np.tile(np.eye(size), (3, 1))
    matrix = sparse.csr_array(own + (random.random(own.shape) < 1 / size))
    fronts, rank = fronts_of(matrix)
    ordered = sparse.csr_array((matrix.data, rank[matrix.indices], matrix.indptr), matrix.shape)
    return fronts, rows_in(fronts, ordered)


def dense(rows, values, size):
    matrix = np.zeros((len(rows.front), size, *values.shape[1:]), values.dtype)
    matrix[rows.row, rows.column] = values
    return matrix.reshape(len(matrix), -1)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 30))
def test_the_fit_and_its_variances_are_those_of_dense_least_squares(seed, size):
    random = np.random.default_rng(seed)
    fronts, rows = pattern(random, size)
    values = random.normal(size=(len(rows.column), 2))
    scale, target = random.uniform(0.1, 10, (2, len(rows.front)))
    matrix, qr = dense(rows, values, size), SparseQR(fronts, plan_of(fronts, rows))
    inverse = np.linalg.pinv(matrix * scale[:, None])
    assert qr.fit(values, scale, target).ravel() == pytest.approx(inverse @ (scale * target))
    variances = ((matrix @ inverse) ** 2).sum(axis=1)
    assert Covariance(qr).variances(rows, values) == pytest.approx(variances)
    assert qr.variance_of(matrix[0]) == pytest.approx(variances[0])
    assert qr.covariance_times(matrix[0]).ravel() == pytest.approx(inverse @ inverse.T @ matrix[0])


def dense_fit(matrix, scale, target):
    """Of rows that all lie in one front."""
    count, size = len(matrix), matrix.shape[1] // 2
    full = sparse.csr_array(np.ones((count, size)))
    fronts = fronts_of(full)[0]
    qr = SparseQR(fronts, plan_of(fronts, rows_in(fronts, full)))
    return qr.fit(matrix.reshape(-1, 2), scale, target).ravel()


@pytest.mark.parametrize("seed", range(5))
def test_rows_of_enormous_weight_hold_as_constraints_and_those_of_none_do_not_count(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(40, 12)), random.normal(size=40)
    scale = random.permutation(np.repeat([1e15, 1, 0], [5, 30, 5]))
    held, free = matrix[scale > 1], matrix[scale == 1]
    lagrange = np.block([[free.T @ free, held.T], [held, np.zeros((5, 5))]])
    right = np.append(free.T @ target[scale == 1], target[scale > 1])
    expected = np.linalg.solve(lagrange, right)[:12]
    assert dense_fit(matrix, scale, target) == pytest.approx(expected, abs=1e-11)


def test_a_run_of_pivots_that_are_mere_rounding_does_not_overflow():
    random = np.random.default_rng(0)
    faint = 1e-17 * np.eye(40) + np.triu(1e-17 * random.normal(size=(40, 40)), 1)
    matrix = np.vstack([faint, random.normal(size=(60, 40))])
    target = random.normal(size=100)
    expected = np.linalg.lstsq(matrix, target, rcond=None)[0]
    assert dense_fit(matrix, np.ones(100), target) == pytest.approx(expected, abs=1e-11)


def test_an_unknown_that_no_row_reads_has_no_finite_answer():
    matrix = np.array([[1.0, 0], [2, 0], [3, 0]])
    assert not np.isfinite(dense_fit(matrix, np.ones(3), np.ones(3))).all()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 20))
def test_rows_widen_the_span_exactly_when_they_raise_the_rank(seed, size):
    random = np.random.default_rng(seed)
    fronts, rows = pattern(random, size)
    values, chosen = random.integers(-1, 2, len(rows.column)), random.choice(3 * size, 2 * size)
    matrix, span = dense(rows, values, size)[chosen], Echelon(fronts)
    ranks = [np.linalg.matrix_rank(matrix[: k + 1]) for k in range(len(matrix))]
    assert np.cumsum(span.add(rows, values % PRIME, chosen)).tolist() == ranks
    assert not (matrix @ span.null_vector() % PRIME).any()
    assert span.null_vector().any() == (ranks[-1] < size)
