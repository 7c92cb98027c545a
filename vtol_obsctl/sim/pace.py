"""A simulation that follows the machine's clock, and waits for nobody."""

_KEEPING_UP = 0.9  # of the wanted speed
_SHORTEST_VERDICT = 2.0  # s; a start-up or a single hold-up says little


class Pace:
    """`wall` is a steady clock's time, and `t` the simulation's.

    A simulation that falls over `slack` seconds behind gives up that time instead of making it up.
    """

    def __init__(self, wall: float, factor: float, slack: float) -> None:
        self._factor, self._slack = factor, slack
        self._began = self._zero = wall
        self._mark, self._speed = (wall, 0.0), factor

    def time_at(self, wall: float) -> float:
        """What the simulation's time should be."""
        return (wall - self._zero) * self._factor

    def until(self, wall: float, t: float) -> float:
        """The real seconds until t is due."""
        return (t - self.time_at(wall)) / self._factor

    def is_due(self, wall: float, t: float) -> bool:
        """This is where time is given up."""
        behind = self.time_at(wall) - t
        if behind > self._slack:
            self._zero += behind / self._factor
        return behind >= 0.0

    @property
    def lost(self) -> float:
        """The real seconds that were given up."""
        return self._zero - self._began

    def speed(self, wall: float, t: float) -> float:
        """Simulated seconds a second, lately."""
        if (elapsed := wall - self._mark[0]) >= _SHORTEST_VERDICT:
            self._mark, self._speed = (wall, t), (t - self._mark[1]) / elapsed
        return self._speed

    def mean_speed(self, wall: float, t: float) -> float:
        return t / max(wall - self._began, 1e-9)

    def complaint(self, speed: float) -> str:
        if speed >= _KEEPING_UP * self._factor:
            return ""
        return f"The simulator cannot keep up: it runs at {speed:.2f} times real time"
