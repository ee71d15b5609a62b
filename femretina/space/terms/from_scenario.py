"""The terms that `[[boundary]]` and `[relative_permittivity]` stand for.

A boundary at the potential U takes the current density g (φ - U) + c d(φ - U)/dt from the tissue.
A direct contact is the limit of a large g. A tissue with the permittivity ε carries the
displacement current -ε ∇(dφ/dt).
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any

import ufl
from ufl import grad, inner

from femretina.base.backend import dolfinx
from femretina.base.errors import InputError
from femretina.base.notices import warn
from femretina.base.text import naming
from femretina.forms.weak_form import WeakForm, add_signal
from femretina.scenario import Boundary, Scenario
from femretina.space.fem.distributed import DistributedMesh

_VACUUM_PERMITTIVITY_MF_PER_MM = 8.8541878188e-12
_CM2_PER_MM2 = 0.01
_MILLIFARADS_PER_MICROFARAD = 1e-3
_DIRECT_CONTACT_MS_PER_MM2 = 1e7  # our choice: it has the resistance of 0.15 nm of vitreous


def scenario_terms(scenario: Scenario, eye: WeakForm) -> Iterator[tuple[str, ufl.Form]]:
    """Yield each term with its dotted key. Numbers are constants, so new ones compile nothing."""
    phi, q = eye.outside.trial, eye.outside.test
    for index, boundary in enumerate(scenario.boundary or ()):
        key = f"boundary.{index}"
        ds = _measure(eye.ds, boundary.surface, f"{key}.surface")
        for density in _current_densities(boundary, eye):
            yield key, density * q * ds
    for tissue, relative in (scenario.relative_permittivity or {}).items():
        key = f"relative_permittivity.{tissue}"
        permittivity = dolfinx.fem.Constant(eye.mesh, _VACUUM_PERMITTIVITY_MF_PER_MM * relative)
        yield key, permittivity * inner(grad(eye.dt(phi)), grad(q)) * _measure(eye.dx, tissue, key)


def _current_densities(boundary: Boundary, eye: WeakForm) -> Iterator[Any]:
    """Yield the resistive and the capacitive current that leave by a boundary, in µA/mm²."""
    constant = partial(dolfinx.fem.Constant, eye.mesh)
    phi = eye.outside.trial
    across, rate = phi, eye.dt(phi)
    if boundary.potential_mV:
        level, amplitude = add_signal(eye, boundary.pulses), constant(boundary.potential_mV)
        across, rate = across - amplitude * level, rate - amplitude * eye.dt(level)
    if boundary.is_direct:
        yield constant(_DIRECT_CONTACT_MS_PER_MM2) * across
    if boundary.leak_mS_per_cm2:
        yield constant(boundary.leak_mS_per_cm2 * _CM2_PER_MM2) * across
    if uF_per_cm2 := boundary.capacitance_uF_per_cm2:
        yield constant(uF_per_cm2 * _CM2_PER_MM2 * _MILLIFARADS_PER_MICROFARAD) * rate


def _measure(whole: ufl.Measure, name: str, key: str) -> ufl.Measure:
    with naming(key):
        return whole(name)


def check_boundaries_are_apart(scenario: Scenario, mesh: DistributedMesh) -> None:
    """Refuse two direct contacts on the same facets, and warn of a contact that they override."""
    boundaries = dict(enumerate(scenario.boundary or ()))
    tags = {k: set(mesh.surfaces.numbers[each.surface]) for k, each in boundaries.items()}
    direct = [k for k, each in boundaries.items() if each.is_direct]
    for first, second in combinations(direct, 2):
        if tags[first] & tags[second]:  # which would be held at their mean potential
            raise InputError(
                f"boundary.{first} and boundary.{second} both hold the potential of the same "
                "facets. For several pulses, give one boundary a list of start_s or a waveform"
            )
    held = {tag for k in direct for tag in tags[k]}
    for k in boundaries:
        if k not in direct and tags[k] <= held:
            warn(f"boundary.{k} does nothing, since a direct contact holds all of its surface")
