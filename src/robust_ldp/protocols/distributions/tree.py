"""A tree over the bins, and the linear map from its levels' counts to a CDF.

At a level, a user names an *item* through `Histogram`. With two branches the item is the parent of
the user's node, and the side flips the bucket: that is a Haar wavelet. With more, it is the node.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Floats, Ints


@dataclass(frozen=True)
class Level:
    """`node_of` has each bin's node at this level, and `parent` each node's at the one above."""

    node_of: Ints
    parent: Ints
    haar: bool

    @cached_property
    def children(self) -> Ints:
        """The number that each parent has."""
        return np.bincount(self.parent)

    @cached_property
    def place(self) -> Ints:
        """Each node's place among its siblings."""
        return np.arange(len(self.parent)) - np.searchsorted(self.parent, self.parent)

    @property
    def items(self) -> int:
        return len(self.children if self.haar else self.parent)

    def item_and_flip(self, bins: Array) -> tuple[Ints, Ints]:
        nodes = self.node_of[bins]
        return (self.parent[nodes], self.place[nodes]) if self.haar else (nodes, 0 * nodes)

    def sibling_mean(self, values: Floats) -> Floats:
        """For each parent, the mean of its children's values."""
        return np.bincount(self.parent, values) / self.children


@dataclass(frozen=True)
class Tree:
    bins: int
    branches: int

    @cached_property
    def levels(self) -> list[Level]:
        """From the top. The last level's nodes are the bins."""
        bins, levels = np.arange(self.bins), list[Level]()
        above, nodes = 0 * bins, 1
        while nodes < self.bins:
            nodes = min(nodes * self.branches, self.bins)
            node_of = bins * nodes // self.bins
            first_bins = np.searchsorted(node_of, np.arange(nodes))
            levels.append(Level(node_of, above[first_bins], haar=self.branches == 2))
            above = node_of
        return levels

    def counts(self, total: float, estimates: Sequence[Floats]) -> Floats:
        """Each bin's users, from the estimated users of each level's items.

        A node gets its own estimate, and an even part of what its siblings' lack of their parent.
        """
        counts = np.array([total], np.float64)
        for level, own in zip(self.levels, estimates, strict=True):
            if level.haar:  # an item's estimate is its first child's users less its second's
                own = own[level.parent] * (0.5 - level.place)
            counts = own + (counts / level.children - level.sibling_mean(own))[level.parent]
        return counts

    def weights(self, worth: Floats) -> tuple[float, list[Floats]]:
        """What the total and each level's items weigh in `worth @ counts(total, estimates)`."""
        weights = []
        for level in reversed(self.levels):
            mean = level.sibling_mean(worth)
            own = worth - mean[level.parent]
            weights.append(own[level.place == 0] if level.haar else own)
            worth = mean
        return float(worth[0]), weights[::-1]

    def edge_weights(self) -> tuple[Floats, Floats]:
        """`weights` for the CDF at every upper edge but the last, in short.

        At each level, only the children of the node that the edge cuts have a weight: those before
        the cut one, that one, and those after it. This gives their three weights, and how many
        items have each, both indexed by level, edge and kind.
        """
        weights, numbers = [], []
        below = np.ones(self.bins - 1)  # the part of the cut node that is below the edge
        for level in reversed(self.levels):
            nodes = level.node_of[:-1]
            before, siblings = level.place[nodes], level.children[level.parent[nodes]]
            mean = (before + below) / siblings
            number = np.column_stack([before, 1 + 0 * before, siblings - before - 1])
            if level.haar:  # two children weigh the same but for the sign, and are one item
                number *= [0, 1, 0]
            weights.append(np.column_stack([1 - mean, below - mean, -mean]) * (number > 0))
            numbers.append(number)
            below = mean
        return np.array(weights[::-1]), np.array(numbers[::-1], np.float64)
