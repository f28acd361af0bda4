"""Prices to a cube: the stage "read" regroups files by day, and the stage "realized" computes the days."""
