"""The trees' columns by plain loops over each branch, and orphans against their snapshots."""

from collections import defaultdict

import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from unyt import G

import yt_halofinders as hf


def _accretion_rate(halos, branch):
    record = halos._table.record
    density = record.epoch.virial_density * halos["mvir"].units.registry.lut["Msun"][0]
    period = (4 / 3 * np.pi * float(G.to("Mpc**3/kg/yr**2")) * density) ** -0.5
    times, masses = ([each[x] for each in branch] for x in ("years", "mvir"))
    return (masses[-1] - np.interp(times[-1] - period, times, masses, left=np.nan)) / period


def _expected(halos, branch):
    """The columns of the last halo of a branch that runs from early to late."""
    now, highest = branch[-1], max(branch, key=lambda each: each["mvir"])
    # Of equal masses, which may differ by rounding, the first is the peak.
    peak = next((x for x in branch if x["mvir"] >= highest["mvir"] * (1 - 1e-9)), highest)
    centrals = [at for at, each in enumerate(branch) if each["is_central"]]
    satellites = [each["redshift"] for each in branch if not each["is_central"]]
    before = (
        branch[centrals[-1]] if centrals and not now["is_central"] else defaultdict(lambda: np.nan)
    )
    return {
        "peak_mvir": peak["mvir"],
        "peak_redshift": peak["redshift"],
        "first_infall_redshift": [*satellites, np.nan][0],
        "is_backsplash": bool(now["is_central"] and satellites),
        "mass_at_infall": before["mvir"],
        "vmax_at_infall": before["vmax"],
        "accretion_rate": _accretion_rate(halos, branch),
        "birth_snapshot": branch[0]["snapshot"],
    }


def assert_columns_follow_branches(trees):
    branches, edges = defaultdict(list), []
    starts = np.cumsum([0, *map(len, trees.catalogs)])
    for at, halos in enumerate(trees.catalogs):
        columns = {name: np.asarray(halos[name]) for name in halos.columns}
        years = float(halos.cosmology.t_from_z(halos.redshift).to("yr"))
        for row in range(len(halos)):
            halo = {name: values[row] for name, values in columns.items()}
            branch = branches[halo["track_identifier"]]
            branch.append(halo | {"snapshot": at, "redshift": halos.redshift, "years": years})
            for name, value in _expected(halos, branch).items():
                assert halo[name] == pytest.approx(value, rel=1e-4, abs=1e-4, nan_ok=True), name
            assert np.isnan(halo["pericenter"]) == halo["is_central"]
            edges.append((starts[at] + row, starts[at] + halo["central_identifier"]))
            if (later := halo["descendant_snapshot"]) >= 0:
                edges.append((starts[at] + row, starts[later] + halo["descendant_identifier"]))
    for branch in branches.values():
        end = branch[-1]["snapshot"] + 1
        assert {x["disruption_snapshot"] for x in branch} == {end if end <= at else -1}
    matrix = coo_matrix((np.ones(len(edges)), np.transpose(edges)), (starts[-1],) * 2)
    count, labels = connected_components(matrix, directed=False)
    forests = np.concatenate([each["forest_identifier"].d for each in trees.catalogs])
    assert len(set(zip(labels, forests, strict=True))) == len(set(forests)) == count


def assert_orphans_are_particles(trees, at, source):
    orphans, halos, expected = trees.orphans(at), trees.catalogs[at], {}
    for earlier, catalog in enumerate(trees.catalogs[:at]):
        ends, sinks = (catalog[f"{x}_snapshot"].d for x in ("disruption", "sink"))
        is_waiting = (ends == earlier + 1) & ~((sinks >= 0) & (sinks <= at))
        for row in np.flatnonzero(is_waiting & (catalog["particle_number"].d > 0)):
            expected[earlier + 1, row] = catalog["most_bound_id"].d[row]
    names = "disruption_snapshot", "last_identifier", "most_bound_id"
    assert {(a, b): c for a, b, c in zip(*(orphans[x].d for x in names), strict=True)} == expected
    assert np.array_equal(orphans["host_subhalo"], halos.labels_for(orphans["most_bound_id"].d))
    # This refuses a catalog whose members are not at its positions.
    masses = hf.measure(source, orphans, progress=False)["dark_matter_mass"]
    assert np.allclose(masses, orphans["particle_mass"], rtol=1e-6)
