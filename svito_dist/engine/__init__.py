"""The only package that schedules work."""
