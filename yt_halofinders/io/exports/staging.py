"""Write the files of an export out of sight, and then put them all in place."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..catalogs.atomic_write import flush


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename some files, or none."""
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise


def _put_in_place(new: Path, entry: Path, earlier: list[Path]) -> None:
    """Take the earlier entry away first and bring the new one last, so that no mixture opens."""
    paths = sorted(new.iterdir(), key=lambda path: path.name == entry.name)
    for path in paths:
        flush(path)
    if not entry.parent.exists():
        with suppress(OSError):  # another process may have just made it
            new.rename(entry.parent)
            return
    leaving = [] if earlier == [entry] else sorted(earlier, key=lambda path: path != entry)
    _move_all(
        [(path, new.with_name(f"old_{path.name}")) for path in leaving]
        + [(path, entry.with_name(path.name)) for path in paths]
    )


@contextmanager
def staged(entry: Path, pattern: str, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files go beside `entry` if the block ends without an error.

    `entry` is the file that a reader opens. `pattern` matches the names of all files of such an
    export, so that none of an earlier one is left. Other files in the folder stay.
    """
    folder = entry.parent
    present = sorted(folder.iterdir()) if folder.is_dir() else []
    earlier = [x for x in present if re.fullmatch(pattern, x.name) and not x.is_dir()]
    if earlier and not overwrite:
        raise FileExistsError(f"{earlier[-1]} exists. Pass overwrite=True to replace it.")
    home = folder if folder.exists() else folder.parent
    try:
        home.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".partial", ".", home) as name:
            (new := Path(name) / "new").mkdir()
            yield new
            _put_in_place(new, entry, earlier)
    except OSError as error:
        if error.errno is None:  # our own, about what is being read
            raise
        raise type(error)(
            error.errno,
            f"Cannot write {entry} ({error.strerror}). Any earlier export there is intact. Free "
            "some space, or choose another folder.",
        ) from error
