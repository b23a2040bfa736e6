"""The finished blocks of a long run, kept beside its file so that it can be resumed.

Each is a file of its own, since a NetCDF file that is cut off in mid-write may not open again.
"""

import struct
import zlib
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from kinxr._files.atomic import naming_in_errors, short_name, sync_file
from kinxr._files.streaming.stream import Block, Pieces
from kinxr._jobs.chunks import slices_of
from kinxr._messages.errors import listing
from kinxr._messages.warning import warn

# A part is an array of bytes: a CRC-32, the number of pieces, their sizes, and then the pieces.
_HEAD = struct.Struct("<IQ")


def checkpoint_folder(target: Path) -> Path:
    return target.with_name(f"{short_name(target)}.parts")


class Checkpoints:
    """The folder of one run, with a file, called a part, for each finished block.

    A part holds the block's compressed chunks for NetCDF, and for Zarr the receipts of the chunks in `store`.
    The `fingerprint` identifies the run, so that the parts of another are never taken for its own.
    """

    def __init__(self, target: Path, arrays: Mapping[str, Any], fingerprint: str) -> None:
        self.folder = checkpoint_folder(target)
        self.store = self.folder / "unfinished"  # the Zarr store, until it is whole
        self._fingerprint_file = self.folder / "fingerprint"
        self._temporary = self.folder / ".part.tmp"  # one is enough, as the run holds the name's lock
        self._names, self._fingerprint = list(arrays), fingerprint
        if _named_at_random(arrays):
            warn(
                "Only this Python process can resume this run: it reads a file that was chunked after it "
                "was opened, to which xarray gives a new name each time. Open it with kinxr.read_rates or "
                "xr.open_dataset(path, chunks=...) instead."
            )
        with naming_in_errors(self.folder):
            self.folder.mkdir(exist_ok=True)
        earlier = self._fingerprint_file.read_bytes() if self._fingerprint_file.exists() else None
        if earlier is None and self.store.exists():
            raise FileExistsError(f"Cannot resume: {self.store} is not of a run of kinxr's. Move it away.")
        self.is_new = earlier != fingerprint.encode()
        if self.is_new and any(self.folder.glob("part-*.npy")):
            raise ValueError(
                f"Cannot resume: {self.folder} holds a run with other rates or options, with a file of rates "
                "that has been touched since, or with another version of kinxr or dask. Run it as before, or "
                "delete that folder to start afresh."
            )
        if self.is_new:
            self._fingerprint_file.write_text(fingerprint)
            sync_file(self._fingerprint_file)

    def path(self, block: Block) -> Path:
        numbers = (self._names.index(block.name), *block.position)
        return self.folder / f"part-{'-'.join(map(str, numbers))}.npy"

    def saved_and_new(self, blocks: Sequence[Block]) -> tuple[list[Block], list[Block]]:
        """Split the blocks into those that have a part and those that have none."""
        file_names = {path.name for path in self.folder.iterdir()}
        saved = [block for block in blocks if self.path(block).name in file_names]
        return saved, [block for block in blocks if self.path(block).name not in file_names]

    def save(self, block: Block, pieces: Pieces) -> None:
        """The part is not synced to the disk, since its checksum finds what a power cut has lost."""
        body = [struct.pack(f"<{len(pieces)}Q", *map(len, pieces)), *pieces]
        content = b"".join([_HEAD.pack(self._checksum(block, body), len(pieces)), *body])
        with self._temporary.open("wb") as file:
            np.save(file, np.frombuffer(content, np.uint8))
        self._temporary.replace(self.path(block))

    def load(self, block: Block) -> Pieces | None:
        """The pieces that were saved for a block, or None if its part is damaged."""
        try:
            content = np.load(self.path(block)).tobytes()
            checksum, count = _HEAD.unpack_from(content)
            sizes = struct.unpack_from(f"<{count}Q", content, _HEAD.size)
        except Exception:  # a damaged header can make NumPy raise nearly anything
            return None
        body = memoryview(content)[_HEAD.size :]
        pieces = [bytes(body[span]) for span in slices_of([8 * count, *sizes])]
        return pieces[1:] if self._checksum(block, pieces) == checksum else None

    def _checksum(self, block: Block, body: Sequence[bytes]) -> int:
        """The checksum covers the part's name and its run too, so that no other part can pass for it."""
        checksum = zlib.crc32((self._fingerprint + self.path(block).name).encode())
        for piece in body:
            checksum = zlib.crc32(piece, checksum)
        return checksum

    def warn_of_damage(self, names: Sequence[str]) -> None:
        if names:
            warn(f"These files in {self.folder} are damaged, and are computed again: {listing(names)}.")

    def discard(self) -> None:
        for path in [*self.folder.glob("part-*.npy"), self._temporary, self._fingerprint_file]:
            path.unlink(missing_ok=True)
        if not any(self.folder.iterdir()):
            self.folder.rmdir()


def _named_at_random(arrays: Mapping[str, Any]) -> bool:
    """Whether `.chunk()` was called on a lazily opened file. Dask then names it by a random id."""
    layers = chain.from_iterable(a.dask.layers.items() for a in arrays.values() if hasattr(a, "dask"))
    return any(
        name.startswith(("original-xarray-", "original-array-"))
        and type(layer.get(name)).__module__.startswith("xarray")
        for name, layer in layers
    )
