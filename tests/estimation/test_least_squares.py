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
    matrix, qr = dense(rows, values, size), SparseQR(fronts, rows)
    inverse = np.linalg.pinv(matrix * scale[:, None])
    assert qr.fit(values, scale, target).ravel() == pytest.approx(inverse @ (scale * target))
    variances = ((matrix @ inverse) ** 2).sum(axis=1)
    assert Covariance(qr).variances(rows, values) == pytest.approx(variances)
    assert qr.variance_of(matrix[0]) == pytest.approx(variances[0])
    assert qr.covariance_times(matrix[0]).ravel() == pytest.approx(inverse @ inverse.T @ matrix[0])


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
