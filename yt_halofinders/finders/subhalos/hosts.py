"""The hosts of subhalos: groups that share no particle, with their rows in their own catalog.

Of a hierarchy, the roots are the hosts. A particle in two spheres goes to the less massive, as
`Catalog.labels_for` has it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._kernels.groups.member_lists import sort_members
from ...model.groups import Groups
from ...model.halo_order import catalog_rows
from ...model.halo_table import Column, levels_of
from ...model.particle_set import ParticleSet
from ...options.options import Options
from ...physics.center_of_mass import summarize_groups
from ...runtime.context import RunContext
from ...runtime.exchange import ExchangePlan
from ..base import Finder, LocalHalos

_PASSED_ON = ("link", "min_particles", "softening", "hubble_flow")


def _options_for(finder: Finder, options: Options) -> Options:
    given = {name: options.values[name] for name in _PASSED_ON if name in options.given}
    return Options(finder.options, given)


def _catalog_rows(particles: ParticleSet, groups: Groups, context: RunContext) -> np.ndarray:
    """Return the row that each group has in its method's catalog. Collective."""
    sort_members(particles.points(), groups.rows, groups.offsets, context.threads)
    summary = summarize_groups(particles, groups, groups.centers, context.threads)
    keys = {
        "particle_mass": summary.mass if groups.masses is None else groups.masses,
        "level": levels_of(np.full(len(groups), -1) if groups.parents is None else groups.parents),
        "max_radius": summary.max_radius,
    }
    columns = {name: Column(values) for name, values in keys.items()}
    return catalog_rows(columns, particles.tie_keys(summary.leader), context.comm)


def _is_last_claim(
    particles: ParticleSet, rows: np.ndarray, claims: np.ndarray, context: RunContext
) -> np.ndarray:
    """Tell which of the claims on some particles are the highest on any rank. Collective."""
    keys = particles.full_tie_keys(rows)
    plan = ExchangePlan.to(keys[0] % context.comm.size, context.comm)
    keys = [plan.send(key) for key in keys]
    order = np.lexsort([plan.send(claims), *keys])
    is_last = np.ones(len(order), bool)
    is_last[order[:-1]] = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    answers = np.empty(len(rows), bool)
    answers[plan.rows] = plan.send_back(is_last)
    return answers


def _as_hosts(finder: Finder, particles: ParticleSet, found: Groups, context: RunContext) -> Groups:
    numbers = _catalog_rows(particles, found, context)
    groups = Groups(found.rows, found.offsets, columns={"host_identifier": numbers})
    if found.parents is not None:
        groups = groups.take(np.flatnonzero(found.parents < 0), context.threads)
    if finder.has_spherical_halos:
        claims = np.repeat(groups.columns["host_identifier"], groups.sizes)
        groups = groups.keep_members(_is_last_claim(particles, groups.rows, claims, context))
    return groups


@contextmanager
def _advising(finder: Finder) -> Iterator[None]:
    """Say how to follow the advice of a host finder's error, whose options "subhalos" lacks."""
    try:
        yield
    except ValueError as error:
        lacking = [each.name for each in finder.own_options if each.name not in _PASSED_ON]
        if type(error) is not ValueError or not any(name in str(error) for name in lacking):
            raise
        raise ValueError(
            f'{error} That is an option of the hosts: find them with "{finder.name}" first, and '
            "pass their catalog as hosts=. A series cannot take a catalog, so there pass "
            'hosts="fast_fof" and a length such as link=(50, "kpc").'
        ) from None


def find(finder: Finder, particles: ParticleSet, options: Options, context: RunContext) -> Groups:
    """Find the hosts by a method, with its defaults but for the options passed on."""
    with _advising(finder):
        found = finder.find(particles, _options_for(finder, options), context)
    return _as_hosts(finder, particles, found, context)


def find_distributed(
    finder: Finder, share: ParticleSet, options: Options, context: RunContext
) -> LocalHalos:
    """Find the hosts by a method, with all ranks."""
    with _advising(finder):
        local = finder.find_distributed(share, _options_for(finder, options), context)
    return local._replace(groups=_as_hosts(finder, local.particles, local.groups, context))
