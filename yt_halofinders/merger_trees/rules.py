"""The thresholds by which halos are linked from one snapshot to the next."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LinkingRules:
    """Every threshold of the linker.

    Of an earlier and a later halo, the forward share is the part of the earlier one's weight that
    lies in the later. The backward share is the part of the later one's members that it gave.
    """

    # Snapshots in a row from which a halo may be missing, as it can be during a close passage.
    max_skipped: int = 2
    # The part of a halo's weight that its most bound members carry. A satellite can lose most of
    # its other members between two snapshots.
    most_bound_weight: float = 0.75
    # A halo with a smaller forward share in every later halo has dissolved.
    min_forward: float = 0.1
    # A stripped satellite gives most of its weight to its host. It goes on as a remnant whose
    # forward share is at least this part of the host's...
    min_remnant_forward: float = 1 / 3
    # ...and whose backward share is at least this, so that it is not some unrelated halo.
    min_remnant_backward: float = 0.25
    # Across skipped snapshots, one of the two shares must reach this, since chance overlaps grow
    # with time.
    min_share_after_gap: float = 0.5
    # The usual mass ratio of a major merger. It sets `last_major_merger_redshift`, and no link.
    major_merger_ratio: float = 1 / 3

    # The rest decide only whether two catalogs are refused as being of different runs.
    # The heaviest halos are compared, because they change the least between snapshots.
    halos_compared: int = 50
    # A median over fewer halos than this says too little.
    fewest_compared: int = 5
    # The median share of such a halo that stays together is about 0.9 within one run.
    min_kept_together: float = 0.4
    # Their median step, over the box's side. Halos paired at random are 0.5 apart.
    max_travel: float = 0.3


RULES = LinkingRules()
