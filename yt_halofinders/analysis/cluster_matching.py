"""Which of a survey's structures hold the clusters of a known list."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..catalog import Catalog
from ..catalog.inputs import as_catalog
from ..cosmology import sky
from ..cosmology.units import LENGTH, VELOCITY_KIND
from ..finders import check_options, mitro_survey
from ..io.survey.load import load_survey
from ..io.survey.source import SurveySource
from ..model.survey import Survey
from ..options import validators
from ..options.options import context_for


def _cylinders(halos: Catalog, galaxies: Survey) -> np.ndarray:
    """Return the galaxies' cylinders, as they were when the catalog was found."""
    given = {name: halos.options[name] for name in ("overdensity", "shells", "elongation")}
    options = check_options(halos._finder, given | {"cosmology": halos.cosmology})
    context = context_for(options)
    source = SurveySource(galaxies, options, context)
    if source.read_selection().info.source.identity != halos._table.record.source_identity:
        raise ValueError("These are not the galaxies in which the catalog was found.")
    return mitro_survey.cylinders_of(halos._finder.read(source, options, context), options, context)


def match_clusters(
    halos: Any,
    galaxies: Survey,
    clusters: Any,
    *,
    radius: Any = (1, "Mpc"),
    velocity: Any = (500, "km/s"),
    **columns: Any,
) -> np.ndarray:
    """Find the structure that holds each known cluster.

    A cluster is given a cylinder, as if it were a galaxy. It goes with the member galaxy that its
    cylinder overlaps most.

    Parameters
    ----------
    halos : Catalog, its path or its yt dataset
        From "mitro_survey".
    galaxies : Survey
        The galaxies in which it was found.
    clusters : path or table
        Anything that `load_survey` reads, with positions and redshifts.
    radius : length
        The cylinder's comoving radius.
    velocity : velocity
        Its half-depth, in the cluster's frame. Raise it for photometric redshifts.
    **columns
        ra, dec, redshift or cz, as in `load_survey`.

    Returns
    -------
    ndarray of int64, shape (rows of `clusters`,)
        A row of `halos`, or -1.
    """
    if not isinstance(galaxies, Survey):
        raise TypeError(f"galaxies must come from load_survey, not be {type(galaxies).__name__}.")
    if unknown := set(columns) - {"ra", "dec", "redshift", "cz"}:
        raise TypeError(f"match_clusters takes ra, dec, redshift and cz, not {sorted(unknown)}.")
    halos = as_catalog(halos)
    labels, record = galaxies.labels(halos)[galaxies.rows], halos._table.record
    width = validators.read_positive(radius, LENGTH, record.registry, "radius")
    speed = validators.read_positive(velocity, VELOCITY_KIND, record.registry, "velocity")
    members, labels = _cylinders(halos, galaxies)[labels >= 0], labels[labels >= 0]
    known = load_survey(
        clusters, equal_masses=True, galaxies_only=False, drop_repeats=False, **columns
    )
    rows, ra, dec, redshift, _ = known._reading.galaxies
    cosmology = record.epoch.require_cosmology("A survey")
    distance, direction = sky.comoving_distance(cosmology, redshift), sky.directions_of(ra, dec)
    depth = (
        speed * (1 + redshift) / (record.epoch.hubble_rate * cosmology.expansion_factor(redshift))
    )

    result = np.full(len(known._reading.ids), -1)
    if len(members) == 0:
        return result
    # Each pair is within twice the larger of its two angles, so search from both sides.
    ours, theirs = members[:, :3], direction
    near_member = KDTree(theirs).query_ball_point(ours, 2 * members[:, 4])
    near_cluster = KDTree(ours).query_ball_point(theirs, 2 * width / distance)
    found = [np.concatenate([*lists, []]).astype(np.int64) for lists in (near_member, near_cluster)]
    asked = [np.repeat(np.arange(len(x)), list(map(len, x))) for x in (near_member, near_cluster)]
    member, cluster = np.append(asked[0], found[1]), np.append(found[0], asked[1])
    chord = np.linalg.norm(ours[member] - theirs[cluster], axis=1)
    across = (
        2 * np.arcsin(np.minimum(chord / 2, 1)) / (members[member, 4] + width / distance[cluster])
    )
    along = np.abs(members[member, 3] - distance[cluster]) / (members[member, 5] + depth[cluster])
    apart = np.maximum(across, along)
    order = np.lexsort([labels[member], apart])
    order = order[apart[order] <= 1]
    matched, first = np.unique(cluster[order], return_index=True)
    result[rows[matched]] = labels[member[order[first]]]
    return result
