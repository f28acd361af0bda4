"""The forms of a covariance matrix, their algebra and their repair."""
