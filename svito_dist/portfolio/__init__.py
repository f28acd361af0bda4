"""From a covariance to weights, and from weights to trades and returns."""
