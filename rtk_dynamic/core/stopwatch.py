"""Where the time of a run goes."""

import time

Timings = dict[str, dict[str, float]]


class Stopwatch:
    """Adds up the seconds, and the CPU seconds of the whole process, that pass in each named stage."""

    def __init__(self, stage: str) -> None:
        self._totals: dict[str, tuple[float, float]] = {}
        self._stage, self._since = stage, _clocks()

    def begin(self, stage: str) -> None:
        """End the present stage. One that was begun before goes on counting."""
        (wall, cpu), now = self._totals.get(self._stage, (0, 0)), _clocks()
        self._totals[self._stage] = wall + now[0] - self._since[0], cpu + now[1] - self._since[1]
        self._stage, self._since = stage, now

    def timings(self) -> Timings:
        """Up to now, in the order in which the stages began."""
        self.begin(self._stage)
        return {
            stage: {"seconds": round(wall, 2), "cpu_seconds": round(cpu, 2)}
            for stage, (wall, cpu) in self._totals.items()
        }


def _clocks() -> tuple[float, float]:
    return time.perf_counter(), time.process_time()
