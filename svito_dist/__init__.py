"""Realized covariances, SV-POET forecasts and minimum-variance backtests on Dask."""
