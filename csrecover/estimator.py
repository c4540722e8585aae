"""The lasso as a scikit-learn estimator. Needs the extra ``csrecover[sklearn]``."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ._checks import Array, finite_array, number
from .sparse import recover

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("csrecover.estimator needs scikit-learn 1.6 or later: install csrecover[sklearn]") from error

__all__ = ["DPPMLasso"]


class DPPMLasso(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Minimise ‖y − Xw − c‖² / (2 n_samples) + alpha Σ weightsᵢ·|wᵢ|, as ``sklearn.linear_model.Lasso`` does.

    Parameters
    ----------
    alpha : float or None
        `recover`'s lam divided by the number of samples. None gives its best estimate from the data alone.
    fit_intercept : bool
        Whether to fit c, which is not penalised.
    positive : bool
        Keep w ≥ 0.
    weights, debias, method, tol, max_iter
        As for `recover`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    alpha_ : float or ndarray
        The weight given or found.
    dual_gap_ : float
        The duality gap divided by the objective.
    n_iter_ : int
    """

    def __init__(
        self,
        alpha: float | None = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        weights: ArrayLike | None = None,
        debias: bool = False,
        method: str = "dppm",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.weights = weights
        self.debias = debias
        self.method = method
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Fit to X of shape (n_samples, n_features), dense or sparse, and y of one or several columns."""
        X, target = validate_data(self, X, y, accept_sparse="csc", dtype=np.float64, multi_output=True, y_numeric=True)
        target = finite_array("y", target.toarray() if sparse.issparse(target) else target)
        n, weights = X.shape[1], self.weights
        X_mean, y_mean = np.zeros(n), target.mean(axis=0) * self.fit_intercept
        signs = np.empty(0)
        if self.fit_intercept and sparse.issparse(X):
            # Centring would fill X in. The intercept is a free column instead, and one of each sign under w ≥ 0.
            signs = np.array([1.0, -1.0] if self.positive else [1.0])
            X = sparse.hstack([X, sparse.csc_array(np.tile(signs, (len(target), 1)))], format="csc")
            weights = np.r_[np.ones(n) * (1 if weights is None else finite_array("weights", weights)), 0 * signs]
        elif self.fit_intercept:
            X_mean = X.mean(axis=0)
            X = X - X_mean
        result = recover(
            X,
            target - y_mean,
            lam=None if self.alpha is None else number("alpha", self.alpha) * len(target),
            weights=weights,
            nonneg=self.positive,
            debias=self.debias,
            method=self.method,
            tol=self.tol,
            max_iter=self.max_iter,
            progress=False,
        )
        self.coef_, self.intercept_ = result.x[:n].T, y_mean - X_mean @ result.x[:n] + signs @ result.x[n:]
        self.alpha_, self.dual_gap_ = result.lam / len(target), result.gap
        self.n_iter_ = max(result.nit, 1)  # scikit-learn counts the check of the start as an iteration.
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse=("csr", "csc"), reset=False) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
