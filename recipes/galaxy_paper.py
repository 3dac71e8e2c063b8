"""
The figures of a galaxy paper
=============================

The largest galaxy face-on and edge-on, rotation curves, sizes and star formation histories, over a
gallery. It takes any snapshot with stars, and makes a mock disk if given none.

Usage: ``python galaxy_paper.py [SNAPSHOT]``
"""

import sys

import matplotlib.pyplot as plt

import yt_halofinders as hf

if len(sys.argv) > 1:
    ds = hf.load_snapshot(sys.argv[1])
else:
    disk = hf.mocks.disk_galaxy(stars=20_000, gas=5000, arms=0.5)
    ds = hf.load_snapshot(hf.mocks.write_snapshot("disk.hdf5", disk))
apertures = {
    "galaxy": hf.Aperture((30, "kpc"), members=True),
    "image": hf.Aperture((30, "kpc"), members=True, axis="z"),
    "inner": hf.Aperture("r200c", factor=0.1),
}
subs = hf.find_halos(ds, "subhalos", apertures=apertures, include=["kinematics", "flows"])
galaxies = subs[subs["stellar_number_galaxy"] >= 20]
for name in ("stellar_mass_galaxy", "disk_to_total_galaxy", "gas_outflow_rate_inner"):
    if name in galaxies:
        print(name, galaxies[name][:3])

figure = plt.figure(figsize=(13, 10), layout="constrained")
top, bottom = figure.subfigures(2, 1, height_ratios=(3, 1))
axes = top.subplots(2, 3).ravel()
hf.plots.galaxy(galaxies[0], ds, "face-on", ax=axes[0])
hf.plots.galaxy(galaxies[0], ds, "edge-on", ax=axes[1])
hf.plots.galaxy(
    galaxies[0], ds, "face-on", "gas" if "gas_mass" in subs else "dark_matter", ax=axes[2]
)
hf.plots.rotation_curves(galaxies[:3], ds, ax=axes[3])
hf.plots.size_mass(galaxies, "stellar_half_mass_radius_image", "stellar_mass_galaxy", ax=axes[4])
if "stellar_age" in galaxies:
    hf.plots.star_formation_histories(galaxies[:3], ds, ax=axes[5])
else:  # the snapshot stores no times of birth
    hf.plots.stellar_to_halo_mass(galaxies, "stellar_mass_galaxy", ax=axes[5])
hf.plots.gallery(galaxies, ds, count=5, columns=5, figure=bottom)
figure.savefig("galaxy_paper.png")
