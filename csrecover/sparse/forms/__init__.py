"""The ways to pose the problem besides a given lam: a bound on the residual, and the best estimate."""
