import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from spoofkit.scoring.logistic import logistic_regression


@pytest.mark.parametrize("penalty", [0.01, 1.0])
@pytest.mark.parametrize("separation", [0, 1, 20])
@pytest.mark.parametrize("columns", [[0], [0, 1, 2], [0, 0]], ids=["one", "three", "twins"])
def test_it_gives_scikit_learns_weights(columns, separation, penalty):
    rng = np.random.default_rng(0)
    labels = rng.random(300) < 0.3
    inputs = (rng.normal(size=(300, 3)) + separation * labels[:, None])[:, columns]
    sample_weights = rng.uniform(0.5, 2, 300)
    reference = LogisticRegression(C=1 / penalty, solver="newton-cholesky", tol=1e-12)
    reference.fit(inputs, labels, sample_weights)
    weights, bias = logistic_regression(inputs, labels, sample_weights, penalty)
    np.testing.assert_allclose([*weights, bias], [*reference.coef_[0], *reference.intercept_], atol=1e-5)
