"""From file to catalog on one, two and four single-thread ranks."""

from files import from_file
from harness import report

SIDE = 256
REPEATS = {"fast_fof": 3, "mitro": 3, "so": 2, "halo_optics": 1, "cwt": 1}


def run() -> None:
    """Report the gain on two ranks, and the memory and traffic on four."""
    for method, repeats in REPEATS.items():
        runs = [from_file(SIDE, method, ranks, threads=1) for ranks in (1, 2) * repeats]
        one, two = (min(runs[at::2], key=lambda each: each["seconds"]) for at in (0, 1))
        four = from_file(SIDE, method, 4, threads=1)
        assert one["members"] == two["members"] == four["members"]
        alone, shared = (each["peak"] - each["interpreter"] for each in (one, four))
        report(f"{method}, 1 rank", one["seconds"], f"{alone / SIDE**3:.0f} bytes a particle")
        report(f"{method}, 2 ranks", two["seconds"], f"{one['seconds'] / two['seconds']:.2f}x")
        report(
            f"{method}, 4 ranks",
            None,
            f"{shared / alone:.0%} of the memory each; {four['sent'] / SIDE**3:.0f} bytes a "
            "particle sent",
        )
