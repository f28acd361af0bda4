"""The SV-Itô process of the factors' volatility (equation 2.2), for any number of factors and lags."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from math import factorial

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.errors import SettingsError


@dataclass(frozen=True, eq=False)
class SvIto:
    """alpha0 and nu are (factors, factors); alphas is (lags, factors, factors).

    At time s of a day, with Psi_1, Psi_2, ... the integrals of Sigma over the days before, latest first:

        Sigma_s = (1 - s) (Sigma_0 + Z_s Z_s') + s (alpha0 alpha0' + sum_{j>1} alpha_j Psi_{j-1} alpha_j')
                  + alpha_1 (integral of Sigma up to s) alpha_1',        Z_s = nu' x Brownian motion
    """

    alpha0: Floats
    alphas: Floats
    nu: Floats

    @cached_property
    def beta(self) -> tuple[Floats, Floats]:
        """Proposition 2.1: beta_0 (d,) and beta_j (lags, d, d) of E[vech Psi_n] = beta_0 + sum_j beta_j vech Psi_n-j.

        beta_j acts on vec Psi as (rho_1 - rho_2) A_j + rho_2 A_{j+1}, with A_j = alpha_j (x) alpha_j and A_{q+1} = 0.
        """
        products = np.array([np.kron(alpha, alpha) for alpha in self.alphas])
        rho1, rho2, rho3 = (_rho(products[0], order) for order in (1, 2, 3))
        intercept = rho1 @ (self.alpha0 @ self.alpha0.T).ravel() + (rho2 - 2 * rho3) @ (self.nu.T @ self.nu).ravel()
        slopes = (rho1 - rho2) @ products
        slopes[:-1] += rho2 @ products[1:]
        select, duplicate = vech_maps(len(self.nu))
        return select @ intercept, select @ slopes @ duplicate

    def mean(self) -> Floats:
        """E[Psi] (factors, factors). Refuses parameters whose beta is not stationary."""
        intercept, slopes = self.beta
        total = slopes.sum(axis=0)
        # Every beta_j maps PSD matrices to PSD matrices, so the sum decides stationarity at any number of lags.
        if (radius := np.abs(np.linalg.eigvals(total)).max()) >= 1:
            raise SettingsError(f"The sum of the betas has an eigenvalue of size {radius:.3g}. Use smaller alphas.")
        return self._unvech(np.linalg.solve(np.eye(len(total)) - total, intercept))

    def expected(self, past: Floats) -> Floats:
        """H: the next day's expected Psi, given the last days' (lags, factors, factors), latest first."""
        intercept, slopes = self.beta
        select, _ = vech_maps(len(self.nu))
        return self._unvech(intercept + np.einsum("jab,jb->a", slopes, past.reshape(len(past), -1) @ select.T))

    def days(self, rng: np.random.Generator, steps: int) -> Iterator[Floats]:
        """Day after day, Sigma (steps, factors, factors) at s = 0, 1/steps, ... by Euler's scheme. Psi is its mean."""
        factors = len(self.nu)
        feedback = np.kron(self.alphas[0], self.alphas[0])
        # The integral obeys I[i+1] = M I[i] + forcing[i] / steps, so I[i] = M^i sum_{j<i} M^-(j+1) forcing[j] / steps.
        growth = _powers(np.eye(factors**2) + feedback / steps, steps + 1)
        forward, backward = feedback @ growth[1:-1], np.linalg.inv(growth[1:-1]) / steps
        time = (np.arange(steps) / steps)[:, None, None]
        opening = self.mean()
        past = np.array([opening] * len(self.alphas))
        while True:
            walk = np.zeros((steps, factors))
            walk[1:] = rng.standard_normal((steps - 1, factors)).cumsum(axis=0) @ self.nu / np.sqrt(steps)
            target = self.alpha0 @ self.alpha0.T + (self.alphas[1:] @ past[:-1] @ self.alphas[1:].mT).sum(axis=0)
            sigma = (1 - time) * (opening + walk[:, :, None] * walk[:, None, :]) + time * target
            flat = sigma.reshape(steps, -1)
            flat[1:] += np.einsum("tab,tb->ta", forward, np.einsum("tab,tb->ta", backward, flat[:-1]).cumsum(axis=0))
            past = np.concatenate([sigma.mean(axis=0)[None], past[:-1]])
            opening = target + self.alphas[0] @ past[0] @ self.alphas[0].T
            yield sigma

    def _unvech(self, vector: Floats) -> Floats:
        return (vech_maps(len(self.nu))[1] @ vector).reshape(self.nu.shape)


def vech_maps(size: int) -> tuple[Floats, Floats]:
    """The matrices that take vec to vech (the lower triangle by columns), and vech to vec, for symmetric matrices."""
    columns, rows = np.triu_indices(size)
    identity = np.eye(size * size)
    select = identity[columns * size + rows]
    return select, np.maximum(select, identity[rows * size + columns]).T


def _rho(product: Floats, order: int) -> Floats:
    """sum_k A^k / (k + order)!, which unlike the closed form needs no inverse of A."""
    total = term = np.eye(len(product)) / factorial(order)
    for power in count(1):
        term = term @ product / (power + order)
        total = total + term
        if not np.abs(term).max() > 1e-17 * np.abs(total).max():
            break
    return total


def _powers(matrix: Floats, number: int) -> Floats:
    powers = np.eye(len(matrix))[None]
    while len(powers) < number:
        powers = np.concatenate([powers, powers @ (powers[-1] @ matrix)])
    return powers[:number]
