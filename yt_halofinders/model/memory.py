"""Refuse work that cannot fit in memory, before it starts."""

import os
from contextlib import suppress
from pathlib import Path


def available_bytes() -> float:
    """Return the memory that this process may still take, as well as the system tells."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError, IndexError):
        limits.append(
            1024 * float(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    with suppress(OSError, ValueError):  # a container's or a batch job's limit
        limits.append(float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Raise MemoryError, with the remedy, if `size` bytes are not available."""
    if size > (available := available_bytes()):
        raise MemoryError(
            f"{purpose} needs about {size / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
            f"is available. {remedy}"
        )
