"""`subhalos` from file to catalog within a limit on memory, against the same run in memory."""

from files import run_once
from harness import THREADS, report


def describe(cost: dict[str, float]) -> str:
    """Put a run's memory and scratch files in words."""
    return (
        f"grew by {(cost['peak'] - cost['interpreter']) / 1e6:.0f} MB; {cost['regions']} regions, "
        f"{cost['scratch'] / 1e9:.2f} GB of scratch; {cost['halos']} halos"
    )


def run(n_side: int = 256, limit: str = "250 MB") -> None:
    """Print the time and the growth with the limit and without."""
    free = run_once(n_side, "subhalos", 1, THREADS)
    held = run_once(n_side, "subhalos", 1, THREADS, memory_limit=limit)
    assert (held["halos"], held["members"]) == (free["halos"], free["members"])
    ratios = (held[name] / free[name] for name in ("seconds", "cpu"))
    words = "{:.2f} x the time, {:.2f} x the CPU time".format(*ratios)
    report(f"subhalos, {n_side}^3, in memory", free["seconds"], describe(free))
    report(f"subhalos, {n_side}^3, within {limit}", held["seconds"], f"{words}; {describe(held)}")
