"""From past days to tomorrow's covariance."""
