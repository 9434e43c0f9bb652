import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sklearn_ladmpsap import operators as op

P = np.random.default_rng(0).standard_normal((3, 3))
MASK = P > 0
X = np.arange(9.0).reshape(3, 3)


@pytest.mark.parametrize(
    ("operator", "image"),
    [
        (op.Identity(), X),
        (op.Scaling(P), P * X),
        (op.LeftProduct(P[:2]), P[:2] @ X),
        (op.LeftProduct(sparse.lil_matrix(P)), P @ X),
        (op.RightProduct(P[:, :2]), X @ P[:, :2]),
        (op.RightProduct(aslinearoperator(P)), X @ P),
        (op.Selection(MASK), X[MASK]),
        (op.Selection(([0, 2, 0], [1, 1, 1]), (3, 3)), [1, 7, 1]),
        (op.Gradient((3, 3)), [[[3] * 3, [3] * 3, [0] * 3], [[1, 1, 0]] * 3]),
    ],
)
def test_apply_adjoint_and_norm_match_the_matrix(operator, image):
    np.testing.assert_allclose(operator.apply(X), image)
    matrix = np.transpose([operator.apply(e.reshape(3, 3)).ravel() for e in np.eye(9)])
    y = np.random.default_rng(1).standard_normal(np.shape(image))
    np.testing.assert_allclose(operator.adjoint(y).ravel(), matrix.T @ y.ravel())
    assert operator.norm() == pytest.approx(np.linalg.norm(matrix, 2))


def test_a_large_matrix_has_its_norm_and_is_pickled_once():
    matrix = np.random.default_rng(0).standard_normal((400, 350))
    operator = op.LeftProduct(matrix)
    assert operator.norm() == pytest.approx(np.linalg.norm(matrix, 2), rel=1e-6)
    assert len(pickle.dumps(operator)) < 1.1 * matrix.nbytes


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: op.LeftProduct([1.0, 2.0]), "rows and columns"),
        (lambda: op.LeftProduct(sparse.csr_array([[np.inf]])), "infinity"),
        (lambda: op.Selection([0, 1]), "needs shape"),
        (lambda: op.Selection([0, 3], 3), "within shape"),
        (lambda: op.Gradient((3, 0)), "entry of shape"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
