"""The callbacks and matching on 10^5 halos, and the `so` mass function against Tinker's."""

import numpy as np
import yt
from harness import COSMOLOGY, best_time, find, report, tiled_box

import yt_halofinders as hf


def _callbacks() -> None:
    rng, count = np.random.default_rng(0), 10**5
    position = (rng.uniform(0, 500, (count, 1, 3)) + rng.normal(0, 0.05, (count, 25, 3))) % 500
    fields = {f"particle_position_{x}": position[..., at].ravel() for at, x in enumerate("xyz")}
    fields |= {"particle_mass": np.ones(25 * count), "particle_index": np.arange(25 * count)}
    ds = yt.load_particles(
        fields, length_unit="Mpc", mass_unit=(1e10, "Msun"), bbox=np.array([[0, 500.0]] * 3)
    )
    halos = find(ds, "fast_fof", link=(200, "kpc"), properties="basic", cosmology=COSMOLOGY)
    plot = yt.ParticleProjectionPlot(ds, "z", ("io", "particle_mass"))

    def draw(name: str | None) -> None:
        plot.clear_annotations()
        if name:
            getattr(plot, name)(halos)
        plot.render()
        plot.plots["io", "particle_mass"].figure.canvas.draw()

    bare = best_time(lambda: draw(None))
    for name in ("annotate_halo_outlines", "annotate_halo_hierarchy", "annotate_halo_members"):
        seconds = best_time(lambda name=name: draw(name), repeats=2)
        report(f"{name}, {len(halos)} halos", seconds, f"{seconds / bare:.1f} x the bare plot")
    report("match_catalogs, those halos", best_time(lambda: hf.match_catalogs(halos, halos)))


def _tinker() -> None:
    halos = find(tiled_box(64).particles(), "so", properties="basic")
    result = hf.mass_function(halos, bins=(10 ** np.arange(12, 14.6, 0.5), "Msun"))
    above = hf.theory_mass_function(
        halos, result.edges, sigma8=0.85, spectral_index=0.968, cumulative=True
    )
    ratios = result.differential.d * 0.5 / -np.diff(above.d)
    for low, count, ratio in zip(np.log10(result.edges.d), result.counts, ratios, strict=False):
        remark = f"{count} halos, {ratio:.2f} +- {ratio / np.sqrt(max(count, 1)):.2f} of Tinker's"
        report(f"so, log M from {low:.1f}", None, remark)


def run() -> None:
    """Print the times and the ratios."""
    _callbacks()
    _tinker()
