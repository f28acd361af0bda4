"""Simulated markets and the paper's Monte Carlo study."""
