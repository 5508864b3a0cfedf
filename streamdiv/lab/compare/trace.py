"""A figure's course over a run of any length, in a fixed amount of memory."""

import numpy as np

MOST_POINTS = 400


class Trace:
    """A curve of any length in at most MOST_POINTS points, each the mean of `stride` steps."""

    def __init__(self) -> None:
        self.stride, self.steps = 1, 0
        self._sums: list[float] = []

    def add(self, value: float) -> None:
        if self.steps % self.stride == 0:
            if len(self._sums) == MOST_POINTS:
                self._sums = [a + b for a, b in zip(self._sums[::2], self._sums[1::2], strict=True)]
                self.stride *= 2
            self._sums.append(0)
        self._sums[-1] += value
        self.steps += 1

    def mean(self) -> float | None:
        return sum(self._sums) / self.steps if self.steps else None

    def points(self) -> tuple[list[float], list[float]]:
        """The middle step of each point, counting from 0, and its mean."""
        starts = np.arange(len(self._sums)) * self.stride
        sizes = np.minimum(self.stride, self.steps - starts)
        return (starts + (sizes - 1) / 2).tolist(), (self._sums / sizes).tolist()
