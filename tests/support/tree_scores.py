"""Score merger trees against those of GADGET-4, Consistent Trees and HBT-HERONS."""

import re
from collections import defaultdict

import h5py
import numpy as np

from tests.support.subhalo_scores import jaccard_indices


def _labels(count, starts, sizes):
    labels = np.full(count, -1)
    for row, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        labels[start : start + size] = row
    return labels


class _Snapshot:
    """GADGET-4's subhalos and groups, each with the one of ours that is most like it."""

    def __init__(self, folder, number, halos):
        with h5py.File(folder / f"snapshot_{number:03}.hdf5") as file:
            ids, box = file["PartType1/ParticleIDs"][()], file["Header"].attrs["BoxSize"]
        with h5py.File(folder / f"fof_subhalo_tab_{number:03}.hdf5") as file:
            groups, table = ({k: v[()] for k, v in file[x].items()} for x in ("Group", "Subhalo"))
        self.sizes, self.groups = table["SubhaloLen"], table["SubhaloGroupNr"]
        self.is_satellite, self.group_sizes = table["SubhaloRankInGr"] > 0, groups["GroupLen"]
        offsets = (table["SubhaloPos"] - groups["GroupPos"][self.groups] + box / 2) % box - box / 2
        self.is_inside = np.linalg.norm(offsets, axis=1) < groups["Group_R_Crit200"][self.groups]
        ours = halos.labels_for(ids)
        theirs = _labels(len(ids), table["SubhaloOffsetType"][:, 1], self.sizes)
        jaccard = jaccard_indices(theirs, ours)
        self.jaccard, self.match = jaccard.max(axis=1), jaccard.argmax(axis=1)
        self.purity = jaccard[self.is_satellite].max(axis=0, initial=0)
        self.hosts = np.arange(len(halos))  # of each of ours
        if "central_identifier" in halos:
            self.hosts = halos["central_identifier"].d
        theirs = _labels(len(ids), groups["GroupOffsetType"][:, 1], self.group_sizes)
        hosts = np.append(self.hosts, -1)[ours]
        self.host_match = jaccard_indices(theirs, hosts).argmax(axis=1)[self.groups]


def _their_links(folder):
    """Return the descendant and the main progenitor of each (snapshot, row) that has one."""
    with h5py.File(folder / "trees.hdf5") as file:
        halos = {name: values[()] for name, values in file["TreeHalos"].items()}
        starts = file["TreeTable/StartOffset"][()][halos["TreeID"]]
    nodes = list(zip(halos["SnapNum"].tolist(), halos["SubhaloNr"].tolist(), strict=True))
    return [
        {nodes[at]: nodes[starts[at] + link] for at, link in enumerate(halos[name]) if link >= 0}
        for name in ("TreeDescendant", "TreeMainProgenitor")
    ]


def _branch(trees, row):
    branch = trees.main_branch(row)
    return dict(zip(branch["snapshot"].tolist(), branch["particle_identifier"].d, strict=True))


def _own_faults(trees, scores):
    """Note the branches that begin large, and the steps that halve a central's mass."""
    last_seen = {}
    for number, halos in enumerate(trees.catalogs):
        names = "track_identifier", "particle_number", "particle_mass", "parent_identifier"
        for track, size, mass, parent in zip(*(halos[x].d for x in names), strict=True):
            if track not in last_seen and number:
                scores["late starts"].append(size >= 100)
            if number and size >= 100:
                scores["large with no progenitor"].append(track not in last_seen)
            if track in last_seen and parent < 0 and last_seen[track][1] >= 100:
                scores["halvings"].append(mass < last_seen[track][0] / 2)
            last_seen[track] = mass, size


def tree_scores(folder, trees):
    """Return a list of successes or faults for each measure."""
    catalogs, scores = trees.catalogs, defaultdict(list)
    snapshots = [_Snapshot(folder, number, halos) for number, halos in enumerate(catalogs)]
    descendants, progenitors = _their_links(folder)
    for (number, row), (later, theirs) in descendants.items():
        now = snapshots[number]
        if not now.is_satellite[row] and now.group_sizes[now.groups[row]] >= 100:
            halo = catalogs[number][int(now.host_match[row])]
            at, ours = int(halo["descendant_snapshot"]), int(halo["descendant_identifier"])
            while 0 <= later < at and (later, theirs) in descendants:  # ours skips a snapshot
                later, theirs = descendants[later, theirs]
            then = snapshots[later]
            scores["descendants"].append(
                at == later and then.hosts[ours] == then.host_match[theirs]
            )
    last, has_subhalos = len(catalogs) - 1, "is_central" in catalogs[-1]
    for row in np.flatnonzero(snapshots[last].sizes >= 100).tolist():
        node, agrees = (last, row), True
        if snapshots[last].is_satellite[row] and not has_subhalos:
            continue
        ours = _branch(trees, int(snapshots[last].match[row]))
        while node is not None and snapshots[node[0]].sizes[node[1]] >= 50:
            then = snapshots[node[0]]
            if has_subhalos or not then.is_satellite[node[1]]:
                agrees &= ours.get(node[0]) == then.match[node[1]]
            node = progenitors.get(node)
        scores["branches"].append(agrees)
        if not snapshots[last].is_satellite[row]:
            scores["branches of hosts"].append(agrees)
    for halos, now in zip(catalogs, snapshots, strict=True):
        if halos.redshift < 0.75 and has_subhalos:
            is_counted = now.is_satellite & (now.sizes >= 50)
            scores["satellites"] += list(now.jaccard[is_counted] > 0.5)
            scores["inner satellites"] += list(now.jaccard[is_counted & now.is_inside] > 0.5)
            is_ours = ~halos["is_central"] & (halos["particle_number"].d >= 50)
            scores["purity"] += list(now.purity[is_ours] > 0.25)
    _own_faults(trees, scores)
    return dict(scores)


def ratios_to_consistent_trees(folder, trees):
    """Ours over its columns at z = 0, for halos that are each other's nearest, within 50 kpc/h."""
    path, halos, h = folder / "hlist_1.00000.list", trees.catalogs[-1], 0.678
    names = [re.sub(r"\(\d+\)$", "", x) for x in path.read_text()[1:].split("\n")[0].split()]
    table = dict(zip(names, np.loadtxt(path).T, strict=True))
    offsets = halos["particle_position"].to_value("Mpccm/h")[:, None]
    offsets = offsets - np.column_stack([table[axis] for axis in "xyz"])
    distances = np.linalg.norm((offsets + 6) % 12 - 6, axis=2)
    rows, nearest = np.arange(len(halos)), distances.argmin(axis=1)
    is_paired = (distances.argmin(axis=0)[nearest] == rows) & (distances.min(axis=1) < 0.05)
    theirs = {name: values[nearest] for name, values in table.items()}
    is_large = is_paired & (halos["particle_number"].d >= 100)
    are_centrals = is_large & halos["is_central"] & (theirs["upid"] < 0)
    are_satellites = is_paired & ~halos["is_central"] & (theirs["upid"] >= 0)
    history = trees.histories("mvir")
    steps = np.abs(1 / (1 + history["redshift"][:, None]) - theirs["Acc_Scale"]).argmin(axis=0)
    cases = {
        "peak_mvir": (halos["peak_mvir"], "Mpeak", is_large),
        "accretion_rate": (halos["accretion_rate"], "Acc_Rate_1*Tdyn", are_centrals),
        "mass_at_infall": (halos["mass_at_infall"], "Macc", are_satellites),
        "mvir when it has the infall": (history["mvir"][rows, steps], "Macc", are_satellites),
    }
    return {name: h * x.d[chosen] / theirs[y][chosen] for name, (x, y, chosen) in cases.items()}


def fates_of_hbt_orphans(folder, trees):
    """Say what has become here of each of its orphans, and pair those that have the same ID.

    Ours is the last object that held its particle before its death, and was not much heavier.
    """
    with h5py.File(folder / "SubSnap_023.0.hdf5") as file:
        table = file["Subhalos"][()]
    table, orphans = table[table["Nbound"] == 0], trees.orphans()
    ids, found = table["MostBoundParticleId"].astype(np.int64), np.full(len(table), "none", "U8")
    for at, halos in enumerate(trees.catalogs):
        rows = halos.labels_for(ids)
        is_alike = halos["peak_mass"].to_value("Msun/h")[rows] < 3e10 * table["LastMaxMass"]
        has_ended = halos["disruption_snapshot"].d[rows] >= 0
        is_orphan = np.isin(halos["track_identifier"].d[rows], orphans["track_identifier"].d)
        fates = np.select([is_orphan, has_ended], ["orphan", "sunk"], "alive")
        is_taken = (rows >= 0) & is_alike & (at < table["SnapshotOfDeath"])
        found[is_taken] = fates[is_taken]
    has_sunk = table["SnapshotOfSink"] >= 0
    _, ours, theirs = np.intersect1d(orphans["most_bound_id"].d, ids, return_indices=True)
    return {"waiting": found[~has_sunk], "sunk": found[has_sunk]}, (ours, table[theirs])
