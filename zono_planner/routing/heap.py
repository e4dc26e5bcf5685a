"""A priority queue for the searches that Cython compiles."""

import numpy as np

KEY_WHEN_EMPTY = float("inf")


class MinHeap:
    """A binary heap of integer items with float keys."""

    def __init__(self) -> None:
        self.keys, self.items, self.size = np.empty(1024), np.empty(1024, dtype=np.intp), 0

    def least_key(self) -> float:
        """Return the key of the item that `pop` would return, or infinity if there is none."""
        return self.keys[0] if self.size else KEY_WHEN_EMPTY

    def push(self, key: float, item: int) -> None:
        """Add an item."""
        if self.size == self.keys.shape[0]:
            self.keys, self.items = np.tile(self.keys, 2), np.tile(self.items, 2)
        index = self.size
        self.size += 1
        while index > 0 and self.keys[(index - 1) // 2] > key:
            parent = (index - 1) // 2
            self.keys[index], self.items[index] = self.keys[parent], self.items[parent]
            index = parent
        self.keys[index], self.items[index] = key, item

    def pop(self) -> int:
        """Remove the item with the least key, and return it. The heap must not be empty."""
        least = self.items[0]
        self.size -= 1
        key, item = self.keys[self.size], self.items[self.size]
        index, child = 0, 1
        while child < self.size:
            if child + 1 < self.size and self.keys[child + 1] < self.keys[child]:
                child += 1
            if key <= self.keys[child]:
                break
            self.keys[index], self.items[index] = self.keys[child], self.items[child]
            index, child = child, 2 * child + 1
        self.keys[index], self.items[index] = key, item
        return least
