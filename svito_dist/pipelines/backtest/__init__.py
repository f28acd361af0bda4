"""Plan a backtest or a forecast, and run the days that are not stored."""
