"""Forecast, hold and score day after day, on the cluster."""
