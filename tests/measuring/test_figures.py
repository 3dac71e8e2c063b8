"""What the figures of gas and stars draw."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import yt_halofinders as hf
from tests.support.figures import points_in_view
from tests.support.helpers import AREPO
from yt_halofinders.cli import main


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="raw", dpi=30)


def test_stellar_to_halo_mass(galaxies, ax):
    hf.plots.stellar_to_halo_mass(galaxies, "stellar_mass_30kpc", ax=ax)
    centrals = galaxies[galaxies["is_central"] & (galaxies["m200c"] > 0)]
    mass, stars = centrals["m200c"].d, centrals["stellar_mass_30kpc"].d
    assert np.array_equal(ax.collections[0].get_offsets(), np.column_stack([mass, stars]))
    is_in_bin = (mass > 10**11.5) & (mass < 1e12)
    assert [np.median(mass[is_in_bin]), np.median(stars[is_in_bin])] in ax.lines[0].get_xydata()
    assert len(points_in_view(ax)) >= (stars > 0).sum() > 10


def test_stellar_mass_function_counts_satellites(galaxies, ax):
    hf.plots.stellar_mass_function({"run": galaxies}, ax=ax, bins=([1e9, 1e10, 1e12], "Msun"))
    counts = np.histogram(galaxies["stellar_mass"].d, [1e9, 1e10, 1e12])[0]
    assert ax.lines[0].get_ydata().tolist() == pytest.approx(counts / [1, 2] / 11.072**3, rel=1e-3)


def test_baryon_fractions(galaxies, ax):
    hf.plots.baryon_fractions(galaxies, ax=ax, cosmic=0.157)
    gas, stars, both = (each.get_offsets() for each in ax.collections)
    assert np.allclose(gas[:, 1] + stars[:, 1], both[:, 1])
    # AREPO's largest group
    assert [both[0, 0], stars[0, 1]] == pytest.approx([3.443e12, 2.339e11 / 3.443e12], rel=0.01)
    assert ax.lines[-1].get_ydata() == [0.157, 0.157]
    labels = [each.get_text() for each in ax.get_legend().get_texts()]
    assert labels == ["gas", "stars", "all baryons", "cosmic"]


def test_stacked_profiles(snapshot, galaxies, ax):
    ds, field, edges = snapshot(AREPO), ("gas", "mass"), np.array([0.25, 1, 4])
    hf.plots.stacked_profiles(galaxies[:5], ds, field, bins=edges, ax=ax)
    mass = hf.radial_profiles(ds, galaxies[:5], field, bins=edges).value.to_value("Msun")
    density = mass / np.outer(galaxies["r200c"].d[:5] ** 3, 4 / 3 * np.pi * np.diff(edges**3))
    assert np.allclose(ax.lines[0].get_data(), [[0.5, 2], np.median(density, axis=0)])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(np.percentile(density[:, 0], 84))
    assert ax.get_xlabel() == r"$r\,/\,R_\mathrm{200c}$"
    assert ax.get_ylabel() == r"$\rho_{\mathrm{gas}}\ (\mathrm{M}_\odot\,\mathrm{kpc}^{-3})$"


@pytest.mark.parametrize("rows", [slice(0), slice(-3, None)])
def test_no_halos_or_no_stars(rows, snapshot, galaxies, ax):
    for figure in ("stellar_to_halo_mass", "stellar_mass_function", "baryon_fractions"):
        getattr(hf.plots, figure)(galaxies[rows], ax=ax.figure.add_subplot())
    hf.plots.stacked_profiles(galaxies[rows], snapshot(AREPO), ("stars", "particle_mass"), ax=ax)
    assert not points_in_view(ax)[:, 1].any()


def test_what_was_not_measured(galaxies, ax):
    with pytest.raises(ValueError, match="comes from measure.*stellar_mass_30kpc"):
        hf.plots.stellar_to_halo_mass(galaxies, "stellar_mass_50kpc", ax=ax)
    with pytest.raises(ValueError, match="gas_mass_r500c"):
        hf.plots.baryon_fractions(galaxies, "r500c", ax=ax)


def test_from_the_shell(galaxies, tmp_path):
    path = galaxies.save(tmp_path)
    for kind in ("stellar-mass-function", "baryon-fractions"):
        assert main(["plot", path, "--kind", kind, "--output", str(tmp_path / f"{kind}.png")]) == 0
    assert len(list(tmp_path.glob("*.png"))) == 2
