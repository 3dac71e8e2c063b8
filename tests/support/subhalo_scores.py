"""Score a catalog of subhalos against planted satellites, or against GADGET-4's subhalos."""

from collections import defaultdict

import h5py
import numpy as np
import yt

from tests.support.helpers import vectors


def found_satellites(mock, halos):
    """The share within the half-mass radius and a factor of 2 in count, and the other rows."""
    centers, sizes = vectors(halos, "particle_position", "Mpc"), halos["particle_number"].d
    true_centers, used = vectors(mock.truth, "particle_position", "Mpc"), []
    for label in range(1, len(true_centers)):
        members = mock.particles.position.d[mock.labels == label]
        half_mass_radius = np.median(np.linalg.norm(members - true_centers[label], axis=1))
        is_near = np.linalg.norm(centers - true_centers[label], axis=1) < half_mass_radius
        is_alike = (sizes < 2 * len(members)) & (2 * sizes > len(members))
        used += [row for row in np.flatnonzero(is_near & is_alike) if row not in used][:1]
    return len(used) / (len(true_centers) - 1), len(halos) - 1 - len(used)


def jaccard_indices(theirs, ours):
    """For two labelings of the same particles, with -1 for none, the index of every pair."""
    shared = np.zeros((theirs.max() + 2, ours.max() + 2))
    np.add.at(shared, (theirs, ours), 1)
    union = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared
    return shared[:-1, :-1] / union[:-1, :-1]


def scores_against_gadget(folder, numbers, find):
    """Pool some snapshots. Satellites have 50 or more particles, and centrals 100 or more."""
    pooled = defaultdict(list)
    for number in numbers:
        halos = find(yt.load(folder / f"snapshot_{number:03}.hdf5"))
        with h5py.File(folder / f"snapshot_{number:03}.hdf5") as file:
            ids, box = file["PartType1/ParticleIDs"][()], file["Header"].attrs["BoxSize"]
        with h5py.File(folder / f"fof_subhalo_tab_{number:03}.hdf5") as file:
            table = {name: values[()] for name, values in file["Subhalo"].items()}
            group = table["SubhaloGroupNr"]
            offsets = (table["SubhaloPos"] - file["Group/GroupPos"][()][group] + box / 2) % box
            is_inside = (
                np.linalg.norm(offsets - box / 2, axis=1) < file["Group/Group_R_Crit200"][()][group]
            )
        theirs, sizes = np.full(len(ids), -1), table["SubhaloLen"]
        for row, start in enumerate(table["SubhaloOffsetType"][:, 1]):
            theirs[start : start + sizes[row]] = row
        jaccard = jaccard_indices(theirs, halos.labels_for(ids))
        is_found, is_satellite = jaccard.max(axis=1) > 0.5, table["SubhaloRankInGr"] > 0
        is_central = ~is_satellite & (sizes >= 100)
        is_ours = ~halos["is_central"] & (halos["particle_number"].d >= 50)
        ratios = halos["vmax"].d[jaccard.argmax(axis=1)] / table["SubhaloVmax"]
        pooled["satellites"] += list(is_found[is_satellite & (sizes >= 50)])
        pooled["inner satellites"] += list(is_found[is_satellite & (sizes >= 50) & is_inside])
        pooled["purity"] += list(jaccard[is_satellite].max(axis=0)[is_ours] > 0.25)
        pooled["centrals"] += list(is_found[is_central])
        pooled["vmax"] += list(ratios[is_central & is_found])
    return {name: (np.median if name == "vmax" else np.mean)(each) for name, each in pooled.items()}


def zoom_scores(folder, number, halos):
    """Compare with GADGET-4's subhalos about the zoom's host, by a Jaccard index over 0.25."""
    name = f"{number:03}.hdf5"
    with (
        h5py.File(folder / f"snapshot_{name}") as file,
        h5py.File(folder / f"fof_subhalo_tab_{name}") as table,
    ):
        ours, theirs, is_in_host = [], [], []
        for kind in (1, 2, 3, 5):
            ours.append(halos.labels_for(file[f"PartType{kind}/ParticleIDs"][()]))
            theirs.append(np.full(len(ours[-1]), -1))
            starts, sizes = (table[f"Subhalo/Subhalo{x}Type"][:, kind] for x in ("Offset", "Len"))
            for row, (start, size) in enumerate(zip(starts, sizes, strict=True)):
                theirs[-1][start : start + size] = row
            is_in_host.append(np.arange(len(ours[-1])) < table["Group/GroupLenType"][0, kind])
        center, r200c = table["Group/GroupPos"][0], table["Group/Group_R_Crit200"][0]
        their_distances = np.linalg.norm(table["Subhalo/SubhaloPos"][()] - center, axis=1) / r200c
    ours, theirs, is_in_host = map(np.concatenate, (ours, theirs, is_in_host))
    matches = jaccard_indices(theirs, ours) > 0.25
    distances = (
        np.linalg.norm(vectors(halos, "particle_position", "Mpccm/h") - center, axis=1) / r200c
    )
    return {
        "outside": matches.any(axis=1)[(their_distances >= 1) & (their_distances < 1.5)],
        "inside": matches.any(axis=1)[their_distances < 1],
        "real": matches.any(axis=0)[(distances < 1.5) & (halos["particle_number"].d >= 30)],
        "in no row": ours[is_in_host] < 0,
    }


def sizes_over_hbt(folder, halos, fewest=50):
    """Our members over HBT-HERONS's, for those of its satellites that we match."""
    with h5py.File(folder / "SubSnap_023.0.hdf5") as file:
        table, members = file["Subhalos"][()], file["SubhaloParticles"][()]
    ratios = []
    for ids in members[(table["Rank"] > 0) & (table["Nbound"] >= fewest)]:
        shared = np.bincount(halos.labels_for(ids.astype(int)) + 1, minlength=len(halos) + 1)[1:]
        jaccard = shared / (halos["particle_number"].d + len(ids) - shared)
        if jaccard.max() > 0.25:
            ratios.append(halos["particle_number"].d[jaccard.argmax()] / len(ids))
    return ratios
