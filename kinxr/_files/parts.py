"""The finished blocks of a long run, kept beside its file so that it can be resumed.

Each is a file of its own, since a NetCDF file that is cut off in mid-write may not open again.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kinxr._files.atomic import replacing
from kinxr._files.stream import Block, computed


class Parts:
    def __init__(self, target: Path, fingerprint: str) -> None:
        self.folder = target.with_name(target.name + ".parts")
        self.stamp = self.folder / "fingerprint"
        self.folder.mkdir(exist_ok=True)
        known = self.stamp.read_text() if self.stamp.exists() else None
        if known != fingerprint and any(self.folder.glob("*.npy")):
            raise ValueError(
                f"Cannot resume: {self.folder} holds a run with other rates or options, or another version "
                "of kinxr or dask. Run it as before, or delete that folder to start afresh."
            )
        with replacing(self.stamp) as temporary:
            temporary.write_text(fingerprint)

    def _path(self, block: Block, names: list[str]) -> Path:
        return self.folder / ("-".join(map(str, ("part", names.index(block.name), *block.position))) + ".npy")

    def resumed(
        self, arrays: Mapping[str, Any], blocks: Sequence[Block]
    ) -> Iterator[tuple[Block, np.ndarray]]:
        """New blocks come first, so that a run that is often interrupted still gets on."""
        names = list(arrays)
        finished = [self._path(block, names).exists() for block in blocks]
        for block, values in computed(
            arrays, [b for b, done in zip(blocks, finished, strict=True) if not done]
        ):
            with replacing(self._path(block, names)) as temporary, temporary.open("wb") as file:
                np.save(file, np.ascontiguousarray(values))
            yield block, values
        for block, done in zip(blocks, finished, strict=True):
            if done:
                yield block, np.load(self._path(block, names))

    def discard(self) -> None:
        for path in [*self.folder.glob("part-*.npy"), *self.folder.glob(".part-*.tmp"), self.stamp]:
            path.unlink()
        if not any(self.folder.iterdir()):
            self.folder.rmdir()
