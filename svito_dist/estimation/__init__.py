"""The estimators that models are built from."""
