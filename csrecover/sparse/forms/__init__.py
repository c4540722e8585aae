"""The ways to pose the problem besides a given lam: a bound on the residual, a radius, and the best estimate."""
