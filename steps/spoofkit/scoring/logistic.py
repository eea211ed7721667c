"""Logistic regression by Newton's method. Importing scikit-learn's would take ten times as long as a calibration."""

import numpy as np

_MOST_STEPS = 200
_TOLERANCE = 1e-12  # of the fall in the loss that a step promises


def logistic_regression(
    inputs: np.ndarray, labels: np.ndarray, sample_weights: np.ndarray, penalty: float
) -> tuple[np.ndarray, float]:
    """Return the weights, (dim,), and the bias that minimise the weighted log loss plus `penalty` × |weights|² / 2.

    `inputs` is (samples, dim). `labels`, which are truth values, and `sample_weights` are (samples,).
    """
    signs = np.where(labels, 1.0, -1.0)
    signed_inputs = np.column_stack([inputs, np.ones(len(inputs))]) * signs[:, None]
    penalties = np.append(np.full(inputs.shape[1], penalty), 0.0)  # the bias is free

    def loss(parameters: np.ndarray) -> float:
        return sample_weights @ np.logaddexp(0, -signed_inputs @ parameters) + penalties @ parameters**2 / 2

    parameters = np.zeros(len(penalties))
    for _ in range(_MOST_STEPS):
        errors = np.exp(-np.logaddexp(0, signed_inputs @ parameters))  # the probability of the wrong class
        gradient = penalties * parameters - (sample_weights * errors) @ signed_inputs
        curvatures = sample_weights * errors * (1 - errors)
        hessian = (signed_inputs.T * curvatures) @ signed_inputs + np.diag(penalties)
        step = np.linalg.lstsq(hessian, gradient, rcond=None)[0]  # two systems may have the same scores
        present_loss = loss(parameters)
        while loss(parameters - step) > present_loss:
            step /= 2
        parameters = parameters - step
        if gradient @ step < _TOLERANCE:
            break
    return parameters[:-1], float(parameters[-1])
