"""From file to catalog on one, two and four single-thread ranks."""

from files import METHODS_IN_3D, from_file
from harness import report


def run() -> None:
    """Report the gain on two ranks, and the memory and traffic on four, for the 256^3 box."""
    for method in METHODS_IN_3D:
        one, two, four = (from_file(256, method, ranks, 1) for ranks in (1, 2, 4))
        assert one["members"] == two["members"] == four["members"]
        report(f"{method}, 1 rank", one["seconds"], f"{one['bytes']:.0f} B a particle")
        report(f"{method}, 2 ranks", two["seconds"], f"{one['seconds'] / two['seconds']:.2f} x")
        report(
            f"{method}, 4 ranks",
            None,
            f"{four['bytes'] / one['bytes']:.0%} of the memory each; "
            f"{four['sent'] / 256**3:.0f} B a particle sent",
        )
