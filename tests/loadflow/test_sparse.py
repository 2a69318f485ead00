import numpy as np
import pytest
from scipy import sparse

from gridward.sparse import Assembly, SingularError, SparseLU


def random_matrix(seed, size=60, dtype=float):
    rng = np.random.default_rng(seed)
    matrix = sparse.random_array((size, size), density=0.08, rng=rng, dtype=dtype)
    return (matrix + sparse.eye_array(size).tocsr()[rng.permutation(size)]).tocsc(), rng


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("symmetric_pattern", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_refactorised_solves_agree_with_lapack(seed, symmetric_pattern, dtype):
    matrix, rng = random_matrix(seed, dtype=dtype)
    lu = SparseLU(matrix, symmetric_pattern)
    matrix.data *= rng.uniform(0.8, 1.2, matrix.nnz)
    lu.update(matrix.data)
    rhs = rng.normal(size=(60, 3)) + 1j * rng.normal(size=(60, 3))
    dense = matrix.toarray()
    assert lu.solve(rhs) == pytest.approx(np.linalg.solve(dense, rhs), rel=1e-6)
    assert lu.solve(rhs[:, 0], True) == pytest.approx(np.linalg.solve(dense.T, rhs[:, 0]), rel=1e-6)


def test_entries_that_were_zero_at_first_are_not_forgotten():
    rows, columns = np.divmod(np.arange(9), 3)
    pattern = Assembly(rows, columns, 3)
    lu = SparseLU(pattern.matrix(np.eye(3).ravel()))
    full = np.array([[4.0, 1, 2], [1, 5, 1], [2, 3, 6]])
    lu.update(pattern.matrix(full.ravel()).data)
    assert lu.solve(full @ [1, 2, 3]) == pytest.approx([1, 2, 3])


def test_a_pivot_that_has_become_tiny_is_chosen_again():
    matrix = sparse.csc_array([[2.0, 1], [1, 2]])
    lu = SparseLU(matrix)
    lu.update(np.array([1e-18, 1, 1, 1e-18]))
    assert lu.solve(np.array([3.0, 5])) == pytest.approx([5, 3])


def test_a_singular_matrix_is_refused():
    with pytest.raises(SingularError):
        SparseLU(sparse.csc_array([[1.0, 2], [2, 4]]))


@pytest.mark.parametrize("diagonal", [5.0, 1e-9, 0.0])
def test_an_order_that_is_offered_is_used_only_if_its_pivots_will_do(diagonal):
    dense = np.array([[diagonal, 1, 0], [2, diagonal, 1], [0, 1, 4]])
    matrix = sparse.csc_array(np.where(np.eye(3), 1, dense))
    matrix.setdiag(np.diag(dense))
    lu = SparseLU(matrix, rank=np.array([1, 0, 2]))
    assert lu.solve(np.array([1.0, 2, 3])) == pytest.approx(
        np.linalg.solve(dense, [1, 2, 3]), rel=1e-12
    )
    assert (list(lu.factors.row_order) == list(lu.factors.column_order) == [1, 0, 2]) == (
        diagonal > 1
    )
