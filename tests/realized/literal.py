"""The estimators as their formulas read, with loops: the twins of the band matrices."""

from math import isqrt

import numpy as np


def rc(returns):
    return sum(np.outer(row, row) for row in returns)


def prvm_sum(returns):
    bars, size = len(returns), isqrt(len(returns))
    tent = [min(step / size, 1 - step / size) for step in range(size + 1)]
    total = 0
    for start in range(bars - size + 1):
        average = sum(tent[step] * returns[start + step - 1] for step in range(1, size))
        window = returns[start : start + size]
        total = total + np.outer(average, average) - window.T @ np.diag(np.diff(tent) ** 2) @ window / 2
    return total


def msrvm_sum(returns):
    bars, count = len(returns), isqrt(len(returns))
    prices = np.vstack([np.zeros(returns.shape[1]), returns.cumsum(axis=0)])
    scaled = {j: rc(prices[j:] - prices[:-j]) / j for j in range(1, count + 1)}
    total = sum(12 * j * (j - (count + 1) / 2) / (count * (count**2 - 1)) * scaled[j] for j in scaled)
    return total + count / ((bars + 1) * (count - 1)) * (scaled[1] - scaled[count])


def krvm(returns, bandwidth):
    total = rc(returns)
    for lag in range(1, len(returns)):
        x = lag / (bandwidth + 1)
        parzen = 1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * max(1 - x, 0) ** 3
        lagged = returns[lag:].T @ returns[:-lag]
        total = total + parzen * (lagged + lagged.T)
    return total


def rescaled(formula, returns):
    """With the identity for returns a formula gives its own W, whose trace is to be the bar count."""
    return formula(returns) * len(returns) / np.trace(formula(np.eye(len(returns))))


def project(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T
