"""The body's pose from one camera's pixels of known landmarks, with wrong and moved ones left out."""

import enum
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation.reconstruction import MeasuredPose
from vtol_obsctl.geometry import Array
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import FeatureSample, State
from vtol_obsctl.vision import resection
from vtol_obsctl.vision.camera import Camera, mount, transform
from vtol_obsctl.vision.opencv import opencv
from vtol_obsctl.vision.resection import Fit, Pose, Sightings
from vtol_obsctl.vision.tags import tags_of

MAX_FEATURES = 2000
_GATE = 5.0  # standard deviations of a pixel
_DECISIVE = 9.0  # chi-square between two poses: odds of 90 to 1
_MAX_ATTITUDE_SIGMA = 0.35  # rad
_MAX_TRIALS = 16  # subsets tried in the search for a majority
_STRIKES = 3  # frames of disagreement after which a tag is not believed on its own


class NoFix(enum.Enum):
    MALFORMED = "malformed"
    NO_LANDMARK = "no landmark"
    TOO_FEW = "too few features"
    DEGENERATE = "features too small or collinear to fix a pose"
    AMBIGUOUS = "ambiguous tilt of a lone tag"
    INCONSISTENT = "features disagree with the map or the calibration"
    LOST = "lost track of the natural features"
    DISTRUSTED = "only moved tags in view"


@dataclass(slots=True)
class Fix:
    """A pose, or the reason for none."""

    pose: MeasuredPose | None
    reason: str = ""
    rejected: tuple[str, ...] = ()  # such as "tag 7 disagrees with the map"
    unknown: int = 0  # features that the map does not have


@dataclass(slots=True)
class Prior:
    pose: Pose
    sigma: float  # rad of attitude, and m of position


def prior_at(stamp: float, state: State | None, T_body_camera: Array) -> Prior | None:
    """The camera's pose at the stamp, from an estimate made a little before or after it."""
    if state is None or not abs(dt := stamp - state.time) < 1.0:
        return None
    turn, position = g.vector(dt * state.angular_velocity), state.position + dt * state.velocity
    sigma = 0.05 + 0.3 * (abs(dt) + state.pose_age)
    if not (
        math.isfinite(sum(turn) + position.sum() + sigma) and 0.5 < math.hypot(*state.quaternion_xyzw) < 2
    ):
        return None
    attitude = g.multiply(g.quaternion(state.quaternion_xyzw), g.exp_so3(turn))
    return Prior(resection.camera_pose(transform(position, attitude), T_body_camera), sigma)


class Frame:
    """One image's sightings in groups that stand or fall together: a tag's corners, or a single point."""

    def __init__(self, seen: Sightings, groups: np.ndarray, limits: Array, noise: float) -> None:
        self.seen, self.groups = seen, groups  # each sighting's group, from 0
        self._limits = np.hypot(limits, _GATE * noise)  # px by which each group may miss
        self._sizes = np.bincount(groups)
        self._noise = noise

    def locate(self, prior: Prior | None, trusted: np.ndarray) -> tuple[Fit | NoFix, np.ndarray]:
        """The pose, and the groups that agree with it. Only trusted groups have a vote."""
        fit = self._fit(trusted, prior.pose) if prior else None
        if fit is None or self._misses(fit.pose)[trusted].max() > 0.5:
            fresh = self._fit(trusted, None)
            fit = min(filter(None, (fit, fresh)), key=lambda fit: fit.cost, default=None)
        used = trusted
        # Least squares spreads one tag's error over the rest, so half the limit is already suspect.
        if fit is None or self._misses(fit.pose)[trusted].max() > 0.5:
            if (fit is None and trusted.sum() == 1) or self._sizes[trusted].sum() < 5:
                return NoFix.DEGENERATE if fit is None else NoFix.INCONSISTENT, trusted
            agreed = self._consensus(prior, fit, trusted)
            if agreed is None:
                return NoFix.DEGENERATE if fit is None else NoFix.INCONSISTENT, trusted
            fit, used = agreed
        chosen = self._disambiguate(fit, used, prior)
        if isinstance(chosen, NoFix) or used.all():
            return chosen, used
        return chosen, self._excused(chosen, used, trusted)

    def covariance(self, fit: Fit, used: np.ndarray) -> Array | None:
        """None where the geometry leaves the pose open."""
        values, vectors = np.linalg.eigh(fit.information)
        if not values[0] > 1e-12 * values[-1]:
            return None
        covariance = self._variance(fit, used) * (vectors / values) @ vectors.T
        return covariance if covariance.diagonal()[3:].max() < _MAX_ATTITUDE_SIGMA**2 else None

    def _variance(self, fit: Fit, used: np.ndarray) -> float:
        return max(self._noise**2, fit.cost / (2 * int(self._sizes[used].sum()) - 6))

    def _part(self, used: np.ndarray) -> Sightings:
        return self.seen if used.all() else self.seen.select(used[self.groups])

    def _fit(self, used: np.ndarray, start: Pose | None) -> Fit | None:
        seen = self._part(used)
        start = start or resection.solve(seen)
        return resection.refine(seen, start) if start and len(seen) >= 4 else None

    def _misses(self, pose: Pose) -> Array:
        """Each group's RMS error over its limit."""
        squares = np.bincount(self.groups, np.square(resection.errors(self.seen, pose)))
        return np.sqrt(squares / self._sizes) / self._limits

    def _consensus(
        self, prior: Prior | None, overall: Fit | None, trusted: np.ndarray
    ) -> tuple[Fit, np.ndarray] | None:
        """The pose that most groups agree on. The prediction breaks a tie, and nothing else."""
        voters = int(trusted.sum())
        found: dict[bytes, tuple[float, Fit, np.ndarray]] = {}
        for pose, used in self._hypotheses(prior, overall, trusted):
            fit = None
            for _ in range(4):
                if used.tobytes() in found or (fit := self._fit(used, pose)) is None:
                    break
                pose, misses = fit.pose, self._misses(fit.pose)
                agreeing = trusted & (misses <= 1.0)
                if np.array_equal(agreeing, used):
                    found[used.tobytes()] = (
                        float(np.minimum(misses[trusted], 0.7) ** 2 @ np.ones(voters)),
                        fit,
                        used,
                    )
                if not agreeing.any():
                    break
                used = agreeing
            if any(0.7 * voters < used.sum() < voters for _, _, used in found.values()):
                break
        ranked = [(fit, used) for _, fit, used in sorted(found.values(), key=lambda entry: entry[0])]
        for fit, used in ranked:
            if 2 * used.sum() > voters and self._sizes[used].sum() > 4:
                return fit, used
        if prior is None:
            return None
        halves = [
            (_surprise(fit, prior, self._noise), fit, used)
            for fit, used in ranked
            if 2 * used.sum() == voters
        ]
        halves.sort(key=lambda entry: entry[0])
        if (
            halves
            and halves[0][0] < 2.0 * _DECISIVE
            and (len(halves) == 1 or halves[1][0] > halves[0][0] + _DECISIVE)
        ):
            return halves[0][1:]
        return None

    def _hypotheses(
        self, prior: Prior | None, overall: Fit | None, trusted: np.ndarray
    ) -> Iterator[tuple[Pose | None, np.ndarray]]:
        """Subsets to start from: those that fit best, then small ones at random."""
        voters = np.flatnonzero(trusted)

        def only(chosen: np.ndarray) -> np.ndarray:
            return np.bincount(chosen, minlength=len(trusted)) > 0

        for source in filter(None, (overall, prior)):
            order = voters[np.argsort(self._misses(source.pose)[voters])]
            yield source.pose, only(order[: len(order) // 2 + 1])
        if overall:
            yield overall.pose, trusted
        start = prior.pose if prior else None
        if len(voters) <= 3:
            for voter in voters:
                yield start, only(voter[None])
                yield start, only(voters[voters != voter])
            return
        random = np.random.default_rng(0)
        for _ in range(_MAX_TRIALS):
            order = random.permutation(voters)
            yield None, only(order[: np.searchsorted(np.cumsum(self._sizes[order]), 5) + 1])

    def _disambiguate(self, fit: Fit, used: np.ndarray, prior: Prior | None) -> Fit | NoFix:
        """Choose between the two tilts that a flat target allows."""
        seen, variance = self._part(used), self._variance(fit, used)
        start = resection.mirrored(seen, fit.pose)
        # Perspective rules the other tilt out long before it misses by this much.
        if np.square(resection.errors(seen, start)).mean() > 400.0 * variance:
            return fit
        other = resection.refine(seen, start)
        if other is None or other.pose.angle_to(fit.pose) < 0.03:
            return fit
        variance = min(variance, self._variance(other, used))
        scores = [
            candidate.cost / variance
            + (min(_surprise(candidate, prior, self._noise), 50.0) if prior else 0.0)
            for candidate in (fit, other)
        ]
        if abs(scores[0] - scores[1]) < _DECISIVE:
            covariance = self.covariance(fit, used)
            if covariance is None:
                return NoFix.DEGENERATE
            if other.pose.angle_to(fit.pose) > 3.0 * math.sqrt(covariance.diagonal()[3:].max()):
                return NoFix.AMBIGUOUS
        return fit if scores[0] <= scores[1] else other

    def _excused(self, fit: Fit, used: np.ndarray, trusted: np.ndarray) -> np.ndarray:
        """The groups in the fit, and those left out from the start that agree with it after all."""
        return used | (~trusted & (self._misses(fit.pose) <= 0.7))


def _surprise(fit: Fit, prior: Prior, noise: float) -> float:
    """The chi-square of a pose against the prediction, with the uncertainty of both."""
    R_world_camera = fit.pose.R_world_camera
    turn = g.log_so3(g.quaternion_from_matrix(R_world_camera.T @ prior.pose.R_world_camera))
    gap = np.concatenate(((prior.pose.position - fit.pose.position) @ R_world_camera, turn))
    covariance = noise**2 * np.linalg.pinv(fit.information) + prior.sigma**2 * np.eye(6)
    return float(gap @ np.linalg.solve(covariance, gap))


class FeatureLocator:
    """Turns features into body poses. It remembers which tags have been found away from their place."""

    def __init__(self, config: Config, landmarks: Mapping[int, Array], camera: Camera) -> None:
        opencv()  # Import it now, and not at the first frame.
        self._camera, self._mount = camera, mount(config, camera)
        self._settings, self._delay = config.vision, config.sensors.pose.stamp_delay
        self._ids = np.array(sorted(landmarks), dtype=np.int64)
        self._world = np.array([landmarks[i] for i in self._ids.tolist()], dtype=float).reshape(-1, 3)
        # A group's key is its tag's number, or for a single point the complement of its id.
        tags = tags_of(landmarks)
        self._keys = np.array([i // 4 if i // 4 in tags else ~i for i in self._ids.tolist()], dtype=np.int64)
        self._strikes: Counter[int] = Counter()

    def locate(self, sample: FeatureSample, predicted: State | None) -> Fix:
        """Never raises. The prediction may be for a slightly different time than the sample."""
        try:
            ids, pixels = np.asarray(sample.ids, dtype=np.int64), np.asarray(sample.pixels, dtype=float)
            stamp = float(sample.stamp) - self._delay
        except (TypeError, ValueError, OverflowError):
            return Fix(None, NoFix.MALFORMED.value)
        if not ids.size and not pixels.size:
            return Fix(None, NoFix.NO_LANDMARK.value)
        if ids.ndim != 1 or pixels.shape != (len(ids), 2) or len(ids) > MAX_FEATURES:
            return Fix(None, NoFix.MALFORMED.value)
        rows = np.searchsorted(self._ids, ids)
        known = rows < len(self._ids)
        known[known] = self._ids[rows[known]] == ids[known]
        with np.errstate(all="ignore"):
            try:
                fix = self._locate(rows[known], pixels[known], prior_at(stamp, predicted, self._mount))
            except np.linalg.LinAlgError:
                fix = Fix(None, NoFix.DEGENERATE.value)
        fix.unknown = len(ids) - int(known.sum())
        return fix

    def _locate(self, rows: np.ndarray, pixels: Array, prior: Prior | None) -> Fix:
        if not len(rows):
            return Fix(None, NoFix.NO_LANDMARK.value)
        seen = resection.sight(self._camera, self._world[rows], pixels)
        valid = np.isfinite(seen.to_pixels.sum(axis=(1, 2)))
        if valid.sum() < 4:
            return Fix(None, NoFix.TOO_FEW.value)
        if not valid.all():
            seen, rows, pixels = seen.select(valid), rows[valid], pixels[valid]
        # Two tags with one id are two groups, so that the one in its place can be kept.
        copies = _occurrences(rows)
        labels, groups = np.unique(self._keys[rows] * MAX_FEATURES + copies, return_inverse=True)
        keys, sizes = (labels // MAX_FEATURES).tolist(), np.bincount(groups)
        spread = sum(
            np.bincount(groups, u * u) / sizes - (np.bincount(groups, u) / sizes) ** 2 for u in pixels.T
        )
        sides = np.sqrt(2.0 * np.maximum(spread, 0.0))  # px
        frame = Frame(seen, groups, self._settings.tag_tolerance * sides, self._settings.pixel_noise)

        trusted = np.array([self._strikes[key] < _STRIKES for key in keys])
        if sizes[trusted].sum() < 4:
            return Fix(None, NoFix.DISTRUSTED.value, _names(keys, ~trusted))
        fit, agreeing = frame.locate(prior, trusted)
        if isinstance(fit, NoFix):
            return Fix(None, fit.value)
        covariance = frame.covariance(fit, agreeing & trusted)
        if covariance is None:
            return Fix(None, NoFix.DEGENERATE.value)
        self._judge(keys, agreeing)
        return Fix(resection.body_pose(fit.pose, covariance, self._mount), "", _names(keys, ~agreeing))

    def _judge(self, keys: list[int], agreeing: np.ndarray) -> None:
        good = {key for key, agrees in zip(keys, agreeing.tolist()) if agrees}
        for key in good & self._strikes.keys():
            del self._strikes[key]
        self._strikes.update(set(keys) - good)


def _occurrences(values: np.ndarray) -> np.ndarray:
    """How many times each value has appeared before."""
    order = np.argsort(values, kind="stable")
    counts = np.empty(len(values), np.int64)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts


def _names(keys: list[int], which: np.ndarray) -> tuple[str, ...]:
    chosen = [key for key, wanted in zip(keys, which.tolist()) if wanted]
    return tuple(
        f"{f'tag {key}' if key >= 0 else f'landmark {~key}'} disagrees with the map" for key in chosen
    )
