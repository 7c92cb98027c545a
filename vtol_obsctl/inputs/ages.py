"""How old messages were when they took effect."""

from collections import Counter
from itertools import accumulate

_BIN, _OLDEST = 1e-4, 1.0  # s


class Ages:
    """A histogram, so that a flight of any length costs the same memory."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, age: float) -> None:
        if abs(age) < _OLDEST:  # More is another clock, or no stamp.
            self._counts[round(age / _BIN)] += 1

    def quantile(self, share: float) -> float | None:
        bins, wanted = sorted(self._counts), share * self._counts.total()
        totals = accumulate(self._counts[index] for index in bins)
        return next((round(index * _BIN, 4) for index, total in zip(bins, totals) if total >= wanted), None)

    def figures(self) -> dict[str, float]:
        """In seconds; empty before the first."""
        shares = {"median": 0.5, "99th_percentile": 0.99, "most": 1.0}
        return {name: age for name, share in shares.items() if (age := self.quantile(share)) is not None}

    def __str__(self) -> str:
        if not self._counts:
            return "unknown"
        median, rare, most = (1e3 * age for age in self.figures().values())
        return f"{median:.1f} ms ({rare:.1f} ms at the 99th percentile, at most {most:.1f} ms)"
