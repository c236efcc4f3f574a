"""The mapping p(Vj | Ui) from environment components to indicator components (the paper's section IV-C)."""

import numpy as np

from .mixture import log_sum

_TOLERANCE = 1e-6
_MAX_ITERATIONS = 300
_LEAST_PROBABILITY = 1e-300  # keeps the logarithm finite


def fit_mapping(log_environment: np.ndarray, log_indicators: np.ndarray) -> np.ndarray:
    """EM by eq. 10 to 12. Returns (nU, nV), each row summing to 1.

    `log_environment` (rows, nU) is log f(x | Ui) + log πi, and `log_indicators` (rows, nV) is log f(y | Vj).
    """
    environment = np.exp(log_environment - log_sum(log_environment, axis=1)[:, None])
    indicators = np.exp(log_indicators - log_indicators.max(axis=1, keepdims=True))
    mapping = np.full((environment.shape[1], indicators.shape[1]), 1 / indicators.shape[1])
    previous = -np.inf
    for _ in range(_MAX_ITERATIONS):
        likelihoods = ((environment @ mapping) * indicators).sum(axis=1)
        # The sum of b_kij over k, without the (rows, nU, nV) array.
        shares = mapping * (environment.T @ (indicators / likelihoods[:, None])) + _LEAST_PROBABILITY
        mapping = shares / shares.sum(axis=1, keepdims=True)
        current = np.log(likelihoods).mean()
        if current - previous < _TOLERANCE:
            break
        previous = current
    return np.maximum(mapping, _LEAST_PROBABILITY)


def log_indicator_weights(log_environment: np.ndarray, mapping: np.ndarray) -> np.ndarray:
    """log Σi p(Ui | x) p(Vj | Ui), as (rows, nV). Weighting f(y | Vj) by it gives f_CAD (eq. 13)."""
    posterior = log_environment - log_sum(log_environment, axis=1)[:, None]
    return log_sum(posterior[:, None, :] + np.log(mapping.T), axis=2)
