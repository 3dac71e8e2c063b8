"""512^3 particles within 1.5 GB, against the same run in memory."""

import limited


def run() -> None:
    """Print the time and the growth with the limit and without."""
    limited.run(512, "1.5 GB")
