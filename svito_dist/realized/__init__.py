"""From one day's returns to that day's covariance."""
