"""Losses, comparison tests and summary tables."""
