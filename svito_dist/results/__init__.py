"""The stored outcome of a backtest."""
