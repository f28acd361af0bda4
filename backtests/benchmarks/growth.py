"""How cost grows with days and with assets."""

from dataclasses import replace

from backtests.benchmarks.market import Market

_SHORT_WINDOW = 30
_FEW_ORIGINS = 20


def in_days(market: Market) -> None:
    """Ten days do not fill a task of the cube, so its memory reaches its bound only at the second size."""
    for days in (10, 100, 1000):
        sized = replace(market, assets=1000, days=days)
        print(f"{days} days, cube: {sized.build_cube(workers=2)}")
    for origins in (97, 970):
        usage = sized.backtest("sv-poet", 2, window=_SHORT_WINDOW, origin=sized.days - origins)
        print(f"{origins} origins, rolling {_SHORT_WINDOW} days: {usage}")
    for origin in (290, 990):
        shorter = replace(sized, days=origin + 10)
        print(f"10 origins after {origin} days, expanding: {shorter.backtest('sv-poet', 2, 'expanding', origin)}")


def in_assets(market: Market) -> None:
    """A short window keeps this quick. A longer one adds a cost that is linear in the assets."""
    for assets in (300, 1000, 3000, 5000):
        sized = replace(market, assets=assets, days=_SHORT_WINDOW + _FEW_ORIGINS)
        print(f"{assets} assets, cube of {sized.days} days: {sized.build_cube(workers=2)}")
        usage = sized.backtest("sv-poet", 2, window=_SHORT_WINDOW, origin=_SHORT_WINDOW)
        print(f"{assets} assets, {_FEW_ORIGINS} origins of sv-poet: {usage}")
