"""The structure factor S(q) = |Σ exp(2πi q·x)|² / N, with q in waves a side.

Evenly scattered individuals have S = 1 at every q, and N individuals in q equal spikes have
S(q) = N. In 2D, S is the mean over the modes whose length rounds to q.
"""

import numpy as np
import scipy.fft


class Structure:
    """The mean over snapshots, from the cells' occupancy. It has q = 1 to a quarter of `cells`."""

    def __init__(self, cells: int, dim: int) -> None:
        self._highest, self._snapshots = cells // 4, 0
        along = np.arange(-self._highest, self._highest + 1)
        self._modes = np.meshgrid(*[along] * dim, indexing="ij", sparse=True)
        self._shell = np.sqrt(sum(q**2 for q in self._modes)).round().astype(int)
        self._power, self._depth = np.zeros((2, *self._shell.shape))

    def add(self, occupancy: np.ndarray) -> None:
        count = float(occupancy.sum())
        power = np.abs(scipy.fft.fftn(occupancy)[tuple(self._modes)]) ** 2 / count
        self._power += power
        self._depth += power / count
        self._snapshots += 1

    @property
    def factor(self) -> np.ndarray:
        sums = np.bincount(self._shell.ravel(), self._power.ravel())
        means = sums / np.bincount(self._shell.ravel()) / self._snapshots
        return means[1 : self._highest + 1]

    @property
    def q_max(self) -> int:
        """The paper's q_M: where the structure factor is greatest."""
        return int(self.factor.argmax()) + 1

    @property
    def contrast(self) -> float:
        """|Σ exp(2πi q·x)| / N of the strongest mode at q_M: near 0 if even, 1 for sharp spikes."""
        return float(np.sqrt(self._depth[self._shell == self.q_max].max() / self._snapshots))
