"""Judge from a few blocks whether a file will fit on its disk."""

import errno
import math
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from kinxr._files.streaming.stream import Block
from kinxr._messages.byte_sizes import byte_size

_MOST_SAMPLED = 16  # blocks of each variable
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class NoRoom(OSError):
    """The disk is full, or will be. The command line turns `options` into the flags that would help."""

    options = ("kin", "focal_age", "year", "kin_age_groups", "deaths", "dtype")

    def __init__(self, problem: str) -> None:
        super().__init__(problem)
        self.errno = errno.ENOSPC

    def __str__(self) -> str:
        return (
            f"{self.args[0]} For a smaller file, project with kin_age_groups=[0], year=, focal_age=, kin= or "
            "deaths=None, write an analysis instead of the network, or pass dtype='float32'."
        )


def free_bytes(target: Path) -> float:
    usage = shutil.disk_usage(target.parent)
    return usage.free if usage.total else math.inf  # some network file systems report nothing


def sample_of(blocks: Sequence[Block]) -> list[Block]:
    """Pick blocks from all over each variable, since the first ones of a map may be all sea.

    Steps of the golden ratio spread them evenly, and cannot fall into step with the length of a dimension.
    """
    chosen = set()
    for name in dict.fromkeys(block.name for block in blocks):
        positions = [number for number, block in enumerate(blocks) if block.name == name]
        count = min(_MOST_SAMPLED, max(2, len(positions) // 10))
        chosen |= {positions[int(turn * _GOLDEN_RATIO % 1 * len(positions))] for turn in range(count)}
    return [blocks[number] for number in sorted(chosen)]


def least_bytes(sampled: Sequence[tuple[Block, int]], cells: Mapping[str, int]) -> float:
    """A low estimate of the bytes that `cells` will take: the sample's mean less two standard errors."""
    total = 0.0
    for name, count in cells.items():
        bytes_per_cell = np.array([size / block.size for block, size in sampled if block.name == name])
        standard_error = bytes_per_cell.std() / math.sqrt(len(bytes_per_cell))
        total += count * max(bytes_per_cell.min(), bytes_per_cell.mean() - 2 * standard_error)
    return total


def refuse_if_too_large(target: Path, needed: float, why: str) -> None:
    if needed > (free := free_bytes(target)):
        raise NoRoom(
            f"{target} will not fit: by its first chunks it needs {byte_size(needed)} more{why}, and its "
            f"disk has {byte_size(free)} free."
        )
