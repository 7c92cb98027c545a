"""Finding the ground, wherever it is: take thrust away, and see whether the vehicle falls.

A false touchdown stops the rotors in the air, so a blow or a stalled descent only starts that test.
"""

import math

from vtol_obsctl import geometry as g
from vtol_obsctl.control.odometry import Estimate
from vtol_obsctl.control.watches import Timer

_PRESS, _PRESS_RATE = 3.0, 15.0  # m/s^2 and m/s^3
_FALLING = 0.2  # m/s beyond the wanted descent
_JOLT = 0.15  # m/s
# Shares of the hover thrust:
_UNLOADED = 0.5
_FELT = 0.3
_BLIND_THRUST = 0.3
_BLIND_TIME = 0.22  # s


class Touchdown:
    """With poses, the controller flies on while `press` unloads it, and the velocity gives the answer.

    Blind, contact wrecks the estimate at once, and feedback on it would tip the vehicle over. Then
    `thrust` is sent with no torque, and the force that the accelerometer feels gives the answer.
    """

    def __init__(self, mass: float, motor_time_constant: float) -> None:
        self._weight = self._hover = mass * g.GRAVITY
        self._lag = min(motor_time_constant, 0.1)
        self._unloaded, self._pressed = Timer(), Timer()
        self._climb = 0.0  # m/s, averaged
        self._climb_unloaded = 0.0  # when the thrust fell
        self._last_climb = math.nan
        self._impulse = 0.0  # s; the ground's, over the hover thrust
        self.press = 0.0  # m/s^2 to take off the reference
        self.thrust: float | None = None  # N, in place of the controller's command

    @property
    def testing(self) -> bool:
        return self.press > 0.0 or self.thrust is not None

    @property
    def since(self) -> float:
        """When the contact began, or a little before."""
        return min(self._pressed.since, self._unloaded.since) - 0.15

    def see(self, t: float, dt: float, estimate: Estimate, thrust: float, descent: float) -> bool:
        """Whether the ground carries it. `descent` is a steady landing's speed, and otherwise zero."""
        climb, support = estimate.velocity[2], self._support(dt, estimate)
        self._last_climb = math.nan
        self._climb += (climb - self._climb) * min(dt / 0.3, 1.0)
        felt = support > _FELT and support + thrust / self._hover > 0.7
        falling = climb < -descent - _FALLING and not felt
        stalled = climb > max(-0.5 * descent, self._climb + _JOLT) or self._climb > -0.4 * descent
        pressing = descent > 0.0 and not falling and (self.testing or stalled or felt)
        lasted = self._pressed.update(t, pressing)
        self.press = min(_PRESS + _PRESS_RATE * lasted, 0.8 * g.GRAVITY) if pressing else 0.0
        if falling:
            self._climb = min(self._climb, -descent)
        # Tossed upwards, a vehicle passes through zero speed too, but goes on losing it.
        carried = not falling and climb < 0.3 and (felt or climb > self._climb_unloaded - 0.3)
        if self._unloaded.since > t or not carried:
            self._climb_unloaded = climb
        unloaded = self._unloaded.update(t, carried and thrust < _UNLOADED * self._hover)
        return unloaded >= (0.15 if descent else 0.5)

    def feel(self, t: float, dt: float, estimate: Estimate, probe: bool) -> bool:
        """The same, blind. `probe` starts the test though no blow was felt."""
        support = self._support(dt, estimate)
        jolted, self._last_climb = abs(estimate.velocity[2] - self._last_climb) > 0.3, estimate.velocity[2]
        if self.thrust is None:
            self._pressed.update(t, False)
            self._unloaded.update(t, False)
            # A blow rings in the estimate, and a tick may catch either sign of it.
            if not (support > _FELT or support < -3.0 * _FELT or jolted or probe or self.press):
                return False
            self.press, self.thrust, self._impulse = 0.0, _BLIND_THRUST * self._hover, 0.0
        lasted = self._pressed.update(t, True) - self._lag
        if lasted > 0.0:  # The blow itself may be a glitch; only what follows it counts.
            self._impulse += dt * min(max(support, -0.2), 1.5)
        if (lasted > 0.08 and self._impulse < 0.15 * lasted) or lasted >= _BLIND_TIME:
            self.thrust = None
            return self._impulse > 0.35 * lasted
        return False

    def _support(self, dt: float, estimate: Estimate) -> float:
        """The upward force that has newly appeared, over the hover thrust."""
        if not self.testing:
            self._hover += (self._weight - estimate.force[2] - self._hover) * min(dt / 2.0, 1.0)
            self._hover = min(max(self._hover, 0.4 * self._weight), 3.0 * self._weight)
        return (estimate.force[2] + self._hover - self._weight) / self._hover
