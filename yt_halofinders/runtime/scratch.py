"""A limit on the process's growth, and the scratch files that hold what does not fit in it."""

import errno
import gc
import os
import resource
import shutil
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from yt.funcs import mylog

from .._kernels.core import paging
from .communicator import Communicator
from .memory import release_freed

_PREFIX = "yt_halofinders_scratch_"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ADVICE = "Free some space, or choose a folder on a larger disk with scratch_dir=."
# Shares of the limit. Kernels take their own memory on top of the arrays, with no check.
_FOR_ARRAYS, _WORTH_PAGING = 0.6, 0.08
_LIMITS: ContextVar["MemoryLimit | None"] = ContextVar("limit", default=None)


def as_size(size: float) -> str:
    """Spell a number of bytes, in powers of ten."""
    power = sum(size >= 999.5 * 1000**each for each in (1, 2, 3))
    return f"{size / 1000 ** (power + 1):.3g} {'kMGT'[power]}B"


def _peak_bytes() -> int:
    """Return the most memory that the process has had so far, on Linux."""
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _is_in_memory(folder: Path) -> bool:
    """Tell whether Linux keeps a folder's files in memory."""
    with suppress(OSError):
        mounts = [line.split()[1:3] for line in Path("/proc/mounts").read_text().splitlines()]
        above = {len(x): kind for x, kind in mounts if folder.resolve().is_relative_to(x)}
        return bool(above) and above[max(above)] in ("tmpfs", "ramfs")
    return False


def scratch_folder(given: str | None) -> Path:
    """Choose the folder for scratch files, and prove that it can be written."""
    folder = Path(given or tempfile.gettempdir()).expanduser().absolute()
    if given is None and _is_in_memory(folder) and os.access("/var/tmp", os.W_OK):
        folder = Path("/var/tmp")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise type(error)(
            f"Cannot write scratch files in {folder} ({error.strerror}). Choose another folder "
            "with scratch_dir=."
        ) from error
    if _is_in_memory(folder):
        mylog.warning(
            "The files of %s are kept in memory, so scratch files there save none. Choose a folder "
            "on a disk with scratch_dir=.",
            folder,
        )
    # A file has a name only for an instant, and no run needs it, but a kill may come just then.
    for path in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            path.unlink()
    return folder


@dataclass(frozen=True)
class MemoryLimit:
    """The bytes by which the process may grow, and the folder for all else."""

    size: float
    folder: Path
    is_given: bool = True  # or else it is what the machine has free
    bytes_per_member: float = 0  # of a halo that is held whole

    def __str__(self) -> str:
        words = "a memory_limit of {}" if self.is_given else "the {} of memory that can be used"
        return words.format(as_size(self.size))

    def require_disk(self, size: float) -> None:
        """Refuse a scratch disk that has fewer bytes free."""
        if size > (free := shutil.disk_usage(self.folder).free):
            raise OSError(
                f"Working within {self} needs at least {as_size(size)} of scratch files, and the "
                f"disk of {self.folder} has {as_size(free)} free. {_ADVICE}"
            )

    def too_small(self, what: str, size: float) -> MemoryError:
        """Return the error for something of so many bytes, which cannot be divided."""
        remedy = f'Pass memory_limit="{as_size(1.5 * size)}" or more'
        return MemoryError(
            f"{what} takes about {as_size(size)}, which is more than {self}. "
            f"{remedy if self.is_given else 'Use a machine with more memory'}."
        )

    def require_halo(self, members: int) -> None:
        """Refuse a halo that cannot be held whole."""
        if (size := members * self.bytes_per_member) > self.size:
            raise self.too_small(f"The largest halo has {members} particles. Held whole, it", size)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Let the large arrays that are made inside move to scratch files, as memory runs short."""
        pattern = os.fsencode(self.folder / f"{_PREFIX}XXXXXX")
        room, step = (int(share * self.size) for share in (_FOR_ARRAYS, _WORTH_PAGING))
        earlier, token = paging.start(pattern, room, step), _LIMITS.set(self)
        start, peak = paging.resident_bytes(), _peak_bytes()
        try:
            yield
            if start and (now := _peak_bytes()) > max(peak, start + self.size):
                mylog.warning(
                    "The process grew by %s, which is more than %s. The catalog is right, but a "
                    "region with its margins, or what is held for all halos, did not fit.",
                    *(as_size(now - start), self),
                )
        except BaseException as error:
            # A notebook keeps the last error, whose frames would keep the files.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, OSError) and error.errno in _NO_ROOM:
                raise OSError(
                    f"There is no more room for scratch files in {self.folder} "
                    f"({os.strerror(error.errno)}). {_ADVICE}"
                ) from None
            raise
        finally:
            _LIMITS.reset(token)
            paging.stop(earlier)
            if paging.stored_bytes()[0]:
                gc.collect()
            release_freed()


def current_limit() -> MemoryLimit | None:
    """Return the limit that is being applied, if any."""
    return _LIMITS.get()


def require_room_for_halos(sizes: np.ndarray, comm: Communicator) -> None:
    """Refuse halos of these sizes if a limit is being applied, and one is too large. Collective."""
    if (limit := current_limit()) is not None:
        limit.require_halo(int(comm.max(sizes.max(initial=0))))


def rows_at_once(usual: int, bytes_each: float = 256) -> int:
    """Return how many rows to handle in one step: fewer than usual, if the limit is low."""
    limit = current_limit()
    return usual if limit is None else int(min(usual, max(limit.size / bytes_each, 4096)))


def page_out() -> None:
    """Move the large arrays to scratch files, if they have come to take much memory."""
    if paging.page_out():
        release_freed()
