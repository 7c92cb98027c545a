"""Turning a model's misfit into prediction errors.

In closed loop the commands follow the sensors' noise and the gusts, so a regression of differenced
poses on commands finds partly the controller. One-step prediction errors do not have that fault:
each is independent of every command that could have caused it.

The misfit is taken for white noise plus its integrals of unknown sizes: for an angle, the camera's
noise, a wandering angle, a white torque and a wandering torque. Differences of a high enough order
are then stationary, with a banded covariance, and its Cholesky factor gives exactly the innovations
of the Kalman filter. Samples may be unevenly spaced, and nothing is assumed about the first state.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpbtrf, dtbtrs
from scipy.optimize import minimize

from vtol_obsctl.geometry import Array

_LEAST, _MOST = -25.0, 12.0  # of the logarithm of an integral's size over the white noise's
_FLOOR = 1e-9  # of the noise, so that a perfect fit still has a scale


class Differences:
    """Divided differences of one order, within each stretch of the samples."""

    def __init__(self, times: Array, stretches: NDArray[np.intp], order: int) -> None:
        starts = np.flatnonzero((stretches[:-order] == stretches[order:]) & (stretches[order:] >= 0))
        self._points = starts[:, None] + np.arange(order + 1)
        t = times[self._points] / np.median(np.diff(times))
        gaps = t[:, :, None] - t[:, None, :] + np.eye(order + 1)
        self._weights = 1.0 / gaps.prod(axis=2)
        self.times = times[starts + order]

        # The generalised covariance of k times integrated white noise is (-1)^k |h|^(2k-1).
        self.bands = np.zeros((order + 1, order + 1, len(starts)))  # by k, in LAPACK's lower band form
        for lag in range(order + 1):
            rows = np.flatnonzero(starts[lag:] - starts[: len(starts) - lag] == lag)
            h = np.abs(t[rows, :, None] - t[rows + lag, None, :])
            for k in range(order + 1):
                kernel = (-1.0) ** k * h ** (2 * k - 1) if k else (h == 0.0)
                self.bands[k, lag, rows] = np.einsum(
                    "na,nab,nb->n", self._weights[rows], kernel, self._weights[rows + lag]
                )
        self.bands /= np.median(self.bands[:, 0], axis=1)[:, None, None]

    def of(self, values: Array) -> Array:
        return np.einsum("na,na...->n...", self._weights, values[self._points])


class Whitener:
    """The noise of one signal."""

    def __init__(self, differences: Differences) -> None:
        self._differences = differences
        self._sizes: Array | None = None
        self._factor = np.empty(0)

    def __call__(self, misfit: Array) -> Array:
        """Innovations of unit variance, for each column."""
        return dtbtrs(self._factor, self._differences.of(misfit), uplo="L")[0]

    def learn(self, misfit: Array) -> float:
        """Choose the sizes by maximum likelihood. Returns its negative logarithm, less a constant."""
        differences = self._differences.of(misfit)

        def cost(sizes: Array) -> float:
            factor, scale = self._factorise(sizes, differences)
            return float(np.log(scale * factor[0]).sum()) if math.isfinite(scale) else 1e30

        count = len(self._differences.bands) - 1
        sizes = np.full(count, -10.0) if self._sizes is None else self._sizes
        # The likelihood is flat in a size that is far too small, where a local search would leave it.
        for k in reversed(range(count)):
            trials = (np.where(np.arange(count) == k, size, sizes) for size in np.arange(_LEAST, _MOST, 3.0))
            sizes = min((sizes, *trials), key=cost)
        simplex = sizes + np.vstack((np.zeros(count), np.eye(count)))
        options = {"initial_simplex": simplex, "xatol": 0.3, "fatol": 0.1, "maxfev": 60}
        self._sizes = minimize(cost, sizes, method="Nelder-Mead", options=options).x
        factor, scale = self._factorise(self._sizes, differences)
        self._factor = scale * factor
        return cost(self._sizes)

    def _factorise(self, sizes: Array, differences: Array) -> tuple[Array, float]:
        bands = self._differences.bands
        covariance = bands[0] + np.tensordot(np.exp(sizes.clip(_LEAST, _MOST)), bands[1:], 1)
        factor, failed = dpbtrf(covariance, lower=1)
        if failed:
            return factor, math.inf
        innovations = dtbtrs(factor, differences, uplo="L")[0]
        return factor, max(math.sqrt(np.mean(innovations**2)), _FLOOR)
