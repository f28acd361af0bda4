"""Whole jobs, as Python users and the command line call them."""
