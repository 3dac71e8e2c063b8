"""Join chunks into arrays, in the least memory that keeps their values."""

import numpy as np

from ...runtime.memory import release_freed

_FREED_AT_ONCE = 2**23  # bytes


def one_value_if_equal(values: np.ndarray) -> np.ndarray:
    """Return values, shape (n,) with n > 0, as a broadcast of one where all are equal."""
    is_equal = values.strides == (0,) or (values[-1] == values[0] and (values == values[0]).all())
    return np.broadcast_to(values[0], values.shape) if is_equal else values


def _is_single(values: np.ndarray) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        single = values.astype(np.float32)
        if (single == values).all():
            return True
        # yt's unit conversions leave a few roundings of double precision.
        return bool((np.abs(single - values) <= 1e-15 * np.abs(values)).all())


def compact(values: np.ndarray) -> np.ndarray:
    """Return single precision where the file had no more, and one value where all are equal."""
    if values.ndim == 1 and (values := one_value_if_equal(values)).strides == (0,):
        return values
    is_single = values.dtype == np.float64 and _is_single(values[:64]) and _is_single(values)
    return values.astype(np.float32) if is_single else values


class Buffer:
    """An array that is filled in order. The `expected` rows are set aside at once.

    A reader that reads into the `space` for its next rows spares a copy of them.
    """

    def __init__(self, expected: int = 0) -> None:
        self._expected, self._count = expected, 0
        self._store: np.ndarray | None = None
        self._rest: list[np.ndarray] = []  # what did not fit in the store's length or precision

    def space(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray | None:
        """Return the place of the next rows, if there is one."""
        if self._rest or self._count + shape[0] > self._expected:
            return None
        if self._store is None:
            self._store = np.empty((self._expected, *shape[1:]), dtype)
        fits = np.can_cast(dtype, self._store.dtype)
        return self._store[self._count : self._count + shape[0]] if fits else None

    def holds(self, piece: np.ndarray) -> bool:
        """Tell whether some rows were read in place."""
        return self._store is not None and piece.base is self._store

    def add(self, piece: np.ndarray) -> None:
        """Append rows."""
        if not self.holds(piece):
            if (space := self.space(piece.shape, piece.dtype)) is None:
                self._rest.append(piece)
                return
            space[...] = piece
        self._count += len(piece)

    def take(self, empty: np.ndarray) -> np.ndarray:
        """Return all rows, or `empty`. Each piece is freed as soon as it has been copied."""
        pieces = self._rest if self._store is None else [self._store[: self._count], *self._rest]
        self._store, self._rest = None, []
        if len(pieces) < 2:
            return pieces[0] if pieces else empty
        shape = (sum(map(len, pieces)), *pieces[0].shape[1:])
        if all(piece.strides == (0,) and piece[0] == pieces[0][0] for piece in pieces):
            return np.broadcast_to(pieces[0][0], shape)
        whole = np.empty(shape, np.result_type(*{piece.dtype for piece in pieces}))
        end = freed_at = len(whole)
        while pieces:
            end -= (count := len(pieces[-1]))
            whole[end : end + count] = pieces.pop()
            if whole[end:freed_at].nbytes > _FREED_AT_ONCE:
                release_freed()
                freed_at = end
        return whole
