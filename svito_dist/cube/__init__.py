"""The stored cube of daily covariances."""
