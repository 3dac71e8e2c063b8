"""The columns that catalogs gain in merger trees, which work them out."""

from .table import NUMBER, Property

# fmt: off
# All saved trees have these, so a catalog's columns of these names are never taken for a user's.
FIRST_PROPERTIES = (
    Property("track_identifier", NUMBER, "Constant along a main branch"),
    Property("descendant_identifier", NUMBER, "The descendant's row, or -1"),
    Property("descendant_snapshot", NUMBER, "Its catalog's place in `trees.catalogs`, or -1"),
    Property("peak_mass", "Msun", "The greatest `particle_mass` on the main branch so far"),
    Property("peak_vmax", "km/s", "Likewise of `vmax`"),
    Property("formation_redshift", NUMBER, "When the main branch first had half of this mass"),
    Property("infall_redshift", NUMBER, "When a satellite last became one"),
    Property("last_major_merger_redshift", NUMBER, "When a merger of 1:3 or more last ended"),
)
FURTHER_PROPERTIES = (
    Property("forest_identifier", NUMBER,
             "The same as that of its descendant and of its central: the least `track_identifier` "
             "of all that are so joined"),
    Property("peak_mvir", "Msun", "The greatest `mvir` on the main branch so far"),
    Property("peak_redshift", NUMBER, "When it was reached"),
    Property("first_infall_redshift", NUMBER, "When it was first a satellite, or NaN"),
    Property("is_backsplash", NUMBER, "Whether it is a central that once was a satellite"),
    Property("mass_at_infall", "Msun",
             "A satellite's `mvir` in its last snapshot as a central"),
    Property("vmax_at_infall", "km/s", "Its `vmax` then"),
    Property("accretion_rate", "Msun/yr",
             "The growth of `mvir` over the last dynamical time, `(4/3 pi G rho_vir)^(-1/2)`"),
    Property("pericenter", "kpc",
             "A satellite's least proper distance from its present central so far"),
    Property("birth_snapshot", NUMBER, "The first snapshot of its main branch"),
    Property("disruption_snapshot", NUMBER,
             "The snapshot after the last of its main branch; -1 if that lasts to the end"),
)
SINKING = Property("sink_snapshot", NUMBER,
                   "With `orphans=True`: when its most bound particle sank, or -1")
# fmt: on
TREE_PROPERTIES = (*FIRST_PROPERTIES, *FURTHER_PROPERTIES, SINKING)
