"""Maximum likelihood: the parameters and the noise, each fitted in turn given the other."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from vtol_obsctl.geometry import Array
from vtol_obsctl.identification.model import Model, Values
from vtol_obsctl.identification.whitening import Whitener

_ROUNDS = 4
_ROBUST = 3.0  # deviations; a larger innovation pulls no harder
_IMBALANCE = 0.05  # m/s^2 that the mean of gusts and draughts may leave unexplained
_BLOCK = 3.0  # s; innovations further apart are taken to be independent
_DELAYS = np.arange(-0.04, 0.29, 0.02)  # s, to start from
_STEP = 1e-3  # of a parameter's spread, for derivatives


@dataclass(frozen=True)
class Unknown:
    """A weak prior keeps what the flight does not show in place. A spread of zero holds it there."""

    start: Array
    spread: float | Array
    bounds: tuple[float, float] = (-np.inf, np.inf)


@dataclass(frozen=True)
class Fit:
    values: Values
    _covariances: tuple[np.ndarray, ...]
    _names: list[tuple[str, int]]

    def deviation(self, *terms: tuple[str, int]) -> float:
        """Of a sum of parameters, each given by its name and index.

        It is the larger of what the noise model implies and what the scatter between blocks of the
        flight shows. The second still holds where the model is wrong.
        """
        chosen = np.array([name in terms for name in self._names], dtype=float)
        return float(np.sqrt(max(chosen @ covariance @ chosen for covariance in self._covariances)))


def fit(model: Model, unknowns: Mapping[str, Unknown]) -> Fit:
    problem = _Problem(model, unknowns)
    values = {name: unknown.start.astype(float) for name, unknown in unknowns.items()}
    if "attitude" in model.channels:
        values = _first_guess(model, unknowns, values)
    elif _is_open(unknowns["stamp_delay"]):
        values["stamp_delay"] = _first_delay(model, values)
    z = problem.scaled(values)
    for _ in range(_ROUNDS):
        problem.learn_noise(z)
        result = least_squares(
            problem.residuals,
            z,
            problem.jacobian,
            problem.bounds,
            x_scale="jac",
            loss="soft_l1",
            f_scale=_ROBUST,
            ftol=1e-5,
            max_nfev=8,
        )
        moved, z = result.jac @ (result.x - z), result.x
        if moved @ moved < 0.5:  # It has moved by less than its own uncertainty.
            break
    return problem.conclude(z)


def _is_open(delay: Unknown) -> bool:
    """Whether it may lie further off than one step of the search."""
    return bool(np.any(delay.spread > _DELAYS[1] - _DELAYS[0]))


def _first_guess(model: Model, unknowns: Mapping[str, Unknown], values: dict[str, Array]) -> dict[str, Array]:
    """A wrong delay has minima of its own, so try them all. For each, roll and pitch are a linear problem."""
    delay, differences = unknowns["stamp_delay"], model.channels["attitude"].differences
    whiteners = [Whitener(differences) for _ in range(2)]
    angles, _ = model.rotation_terms(values)
    for axis, whitener in enumerate(whiteners):
        whitener.learn(angles[:, axis])

    def trial(start: Array) -> tuple[float, dict[str, Array]]:
        guess = values | {"stamp_delay": start, "torque_effectiveness": values["torque_effectiveness"].copy()}
        angles, terms = model.rotation_terms(guess)
        cost = 0.0
        for axis, whitener in enumerate(whiteners):
            target, basis = whitener(angles[:, axis]), whitener(terms[axis])
            gains = np.linalg.lstsq(basis, target, rcond=None)[0]
            if gains[0] > 0.0:
                guess["torque_effectiveness"][axis], target = gains[0], target - basis @ gains
            cost += len(target) * float(np.log(target @ target + 1e-300))
        return cost + float(np.sum((start - delay.start) ** 2)) / 0.05**2, guess

    starts = [delay.start, *(_DELAYS[:, None] if _is_open(delay) else ())]
    return min(map(trial, starts), key=lambda result: result[0])[1]


def _first_delay(model: Model, values: dict[str, Array]) -> Array:
    """With no commands, the delay at which the accelerometer best explains the height."""
    channel = model.channels["position"]
    whitener = Whitener(channel.differences)

    def cost(delay: Array) -> float:
        return whitener.learn(channel.misfit(values | {"stamp_delay": delay})[:, -1])

    return min((values["stamp_delay"], *_DELAYS[:, None]), key=cost).copy()


class _Problem:
    """The free parameters as one vector: each from its start, in units of its spread."""

    def __init__(self, model: Model, unknowns: Mapping[str, Unknown]) -> None:
        self._model, self._unknowns = model, unknowns
        spreads = {name: np.broadcast_to(u.spread, u.start.shape) for name, u in unknowns.items()}
        self._names = [(name, int(i)) for name in unknowns for i in np.flatnonzero(spreads[name])]
        self._starts = np.array([unknowns[name].start[i] for name, i in self._names])
        self._spreads = np.array([spreads[name][i] for name, i in self._names])
        limits = np.array([unknowns[name].bounds for name, _ in self._names]).T
        self.bounds = tuple((limits - self._starts) / self._spreads)
        self._whiteners: dict[str, list[Whitener]] = {}

    def scaled(self, values: Values) -> Array:
        z = (np.array([values[name][i] for name, i in self._names]) - self._starts) / self._spreads
        return z.clip(self.bounds[0] + _STEP, self.bounds[1] - _STEP)

    def values(self, z: Array) -> Values:
        values = {name: unknown.start.astype(float) for name, unknown in self._unknowns.items()}
        for (name, i), value in zip(self._names, self._starts + self._spreads * z):
            values[name][i] = value
        return values

    def learn_noise(self, z: Array) -> None:
        for name, channel in self._model.channels.items():
            misfits = channel.misfit(self.values(z)).T
            whiteners = self._whiteners.setdefault(name, [Whitener(channel.differences) for _ in misfits])
            for whitener, misfit in zip(whiteners, misfits):
                whitener.learn(misfit)

    def residuals(self, z: Array) -> Array:
        values = self.values(z)
        return np.concatenate([*(self._innovations(name, values) for name in self._model.channels), z])

    def jacobian(self, z: Array) -> Array:
        values, blocks = self.values(z), []
        nudged = [self.values(z + step) for step in _STEP * np.eye(len(z))]
        for name, channel in self._model.channels.items():
            here = self._innovations(name, values)
            block = np.zeros((len(here), len(z)))
            for column, (parameter, _) in enumerate(self._names):
                if parameter in channel.uses:
                    block[:, column] = (self._innovations(name, nudged[column]) - here) / _STEP
            blocks.append(block)
        return np.vstack((*blocks, np.eye(len(z))))

    def conclude(self, z: Array) -> Fit:
        residuals, jacobian = self.residuals(z), self.jacobian(z)
        weights = (1.0 + (residuals / _ROBUST) ** 2) ** -0.5
        covariance = np.linalg.inv(jacobian.T @ (weights[:, None] ** 3 * jacobian))

        times = []
        for name, channel in self._model.channels.items():
            times += [channel.differences.times] * len(self._whiteners[name])
            times += [np.full(3, -1.0)] * (name == "position")
        stamps = np.concatenate(times)
        length = min(_BLOCK, stamps.max() / 8.0)
        scores = np.zeros((int(stamps.max() / length) + 1, len(z)))
        timed = np.flatnonzero(stamps >= 0.0)
        np.add.at(
            scores, (stamps[timed] / length).astype(int), jacobian[timed] * (weights * residuals)[timed, None]
        )
        scatter = covariance @ scores.T @ scores @ covariance * len(scores) / (len(scores) - 1)
        unscale = np.outer(self._spreads, self._spreads)
        return Fit(self.values(z), (covariance * unscale, scatter * unscale), self._names)

    def _innovations(self, name: str, values: Values) -> Array:
        misfits = self._model.channels[name].misfit(values).T
        parts = [whitener(misfit) for whitener, misfit in zip(self._whiteners[name], misfits)]
        if name == "position":
            parts.append(self._model.imbalance(values) / _IMBALANCE)
        return np.concatenate(parts)
