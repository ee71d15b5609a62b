"""From a scenario's electrodes to weights on the mesh's nodes.

Each contact is a disc with a quadrature rule, whose points are located in the mesh.

A metal disc is equipotential, and its current density is singular at the rim, as 1/u with
u = √(1 - r²). So that density is written as a sum of modes, each a polynomial over u. The first
carries the whole current. The others carry none, and a penalty holds the potential's moment against
each of them at zero. That makes the disc equipotential, with no need for the mesh to follow its
rim. In the variable u, the area element is u du dθ, so Gauss's rule integrates the modes well.

A double layer of capacitance c lies between the metal, at the potential U, and the tissue. Its
current density is c d(U - φ)/dt. With U eliminated, that is an even density which carries the whole
current, less c d(φ - mean φ)/dt. The second part is expanded in the same modes.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from femretina.base.arrays import Floats, Indices
from femretina.base.errors import InputError
from femretina.base.notices import warn
from femretina.meshes.locating.locate import NodeWeights
from femretina.scenario import Scenario
from femretina.scenario.schema.section import extremes
from femretina.scenario.stimuli.currents import carries_current
from femretina.scenario.stimuli.electrodes import electrode_of
from femretina.space.discretisation import Geometry
from femretina.space.electrode_geometry import DishElectrode, ElectrodeGeometry, overlapping
from femretina.space.sites import locate_each, mean_of

_PENALTY = 100.0  # the conductance that holds a mode, over that of the disc in the vitreous
_MILLIFARADS_PER_MM2 = 1e-5  # in 1 µF/cm²


@runtime_checkable
class _LocatesManyPoints(Protocol):
    def interpolations(self, points_mm: Floats) -> NodeWeights: ...


@dataclass(frozen=True, eq=False)
class Contact:
    """The quadrature points of one disc, located in the mesh.

    Attributes
    ----------
    nodes, weights : (points, corners)
        The corners of each point's element, and its barycentric weights there.
    current_fractions : (points,)
        The part of the contact's current that enters at each point. They sum to 1.
    penalty_modes : (modes, points)
        In √mS. Each row b adds b bᵀ to the conduction matrix. Only bare metal has any.
    double_layer_modes : (modes, points)
        In √mF. Each row b adds b bᵀ to the capacitance matrix.
    is_detailed : bool
        Whether the mesh resolves the disc, as it does one that is metal or has a carrier.
    """

    nodes: Indices
    weights: Floats
    current_fractions: Floats
    penalty_modes: Floats
    double_layer_modes: Floats
    is_detailed: bool

    def to_nodes(self, at_points: Floats) -> NodeWeights:
        """Distribute a value at each point over the nodes of linear elements."""
        return self.nodes.ravel(), (at_points[:, None] * self.weights).ravel()


def disc_quadrature(rings: int, *, metal: bool) -> tuple[Floats, Floats, Floats]:
    """Return points on the unit disc, their fractions of its current, and a metal's other modes.

    Their shapes are (points, 2), (points,) and (modes, points). Without metal, the current density
    is uniform and there are no modes.
    """
    per_ring = 4 * rings
    roots, gauss_weights = leggauss(2 * rings)  # of which the half on 0 < u < 1 is used
    u = roots[rings:].repeat(per_ring)
    weights = (gauss_weights[rings:] / per_ring).repeat(per_ring)
    # Each ring is turned against the last, so that the points form no spokes.
    steps = np.add.outer(0.618 * np.arange(rings), np.arange(per_ring))
    radii, angles = np.sqrt(1 - u**2), 2 * np.pi * steps.ravel() / per_ring
    x, y = radii * np.cos(angles), radii * np.sin(angles)
    points = np.column_stack([x, y])
    if not metal:
        return points, weights * u / (weights @ u), np.zeros((0, len(u)))
    axisymmetric = legvander(u, 6).T[2::2]  # the Legendre polynomials of degree 2, 4 and 6
    dipolar = [x, y, x * (5 * u**2 - 1), y * (5 * u**2 - 1)]
    quadrupolar = [x * y, x * x - y * y]
    return points, weights, weights * np.array([*axisymmetric, *dipolar, *quadrupolar])


def double_layer_moments(rings: int) -> Floats:
    """Return the weights that take a potential's moments on the unit disc, as (modes, points).

    Their densities span those of a metal. Over the disc they are orthogonal, with a mean of 0 and
    a mean square of 1.
    """
    areas = disc_quadrature(rings, metal=False)[1]
    _, whole_current, others = disc_quadrature(rings, metal=True)
    orthonormal, _ = np.linalg.qr((np.vstack([areas, whole_current, others]) / np.sqrt(areas)).T)
    return np.sqrt(areas) * orthonormal.T[1:]  # the first is the constant


class PlacedContacts:
    """The contacts of all a scenario's electrodes, checked and located in one mesh.

    A *terminal* is what a current names: an electrode, or one contact of an array.
    """

    def __init__(self, scenario: Scenario, geometry: Geometry) -> None:
        self._scenario, self._geometry = scenario, geometry
        self.electrodes = {
            name: DishElectrode(electrode, scenario.eye)
            if scenario.eye.dish
            else ElectrodeGeometry(electrode, scenario.eye, geometry.surfaces)
            for name, electrode in scenario.electrodes.items()
        }
        self.contacts = {name: self._place(name) for name in self.electrodes}
        for pair in overlapping(self.electrodes):
            self._report_overlap(*pair)
        for name, electrode in self.electrodes.items():
            if electrode.electrode.has_carrier:
                self._check_carrier(name, electrode)

    def of(self, terminal: str) -> list[Contact]:
        """Return the contacts of a terminal."""
        name = electrode_of(terminal)
        numbers = self._scenario.electrodes[name].contacts_of(terminal)
        return [self.contacts[name][number] for number in numbers]

    def all_contacts(self) -> list[Contact]:
        """Return the contacts of every electrode."""
        return [contact for contacts in self.contacts.values() for contact in contacts]

    def node_weights(self, terminal: str) -> NodeWeights:
        """Return a terminal's weights. They sum to 1, so all of its current enters on any mesh."""
        parts = [contact.to_nodes(contact.current_fractions) for contact in self.of(terminal)]
        return mean_of(parts)

    def _place(self, name: str) -> list[Contact]:
        geometry = self.electrodes[name]
        electrode, radii_mm = geometry.electrode, geometry.radii_mm
        uF_per_cm2 = electrode.capacitance_uF_per_cm2 or 0.0
        moments: Floats = np.zeros((0, 1))
        if electrode.is_detailed:
            rings = int(np.clip(60 / np.sqrt(len(radii_mm)), 6, 24))  # fewer, in a large array
            is_bare_metal = bool(electrode.metal and not uF_per_cm2)
            disc, fractions, modes = disc_quadrature(rings, metal=is_bare_metal)
            if uF_per_cm2:
                moments = double_layer_moments(rings)
            points_mm = geometry.on_contacts_mm(disc)
        else:
            points_mm = geometry.even_points_mm()
            fractions = np.full(points_mm.shape[1], 1 / points_mm.shape[1])
            modes = np.zeros((0, 1))
        found = self._locate(points_mm.reshape(-1, 3), all_at_once=electrode.is_detailed)
        if found is None:
            where = "retina" if electrode.is_on_retina else "eye"
            raise InputError(f"electrodes.{name}: it reaches outside the {where}")

        nodes, weights = (array.reshape(len(radii_mm), len(fractions), -1) for array in found)
        vitreous_S_per_m = extremes(self._scenario.conductivity.vitreous.radial)[1]
        contacts = []
        for k, radius_mm in enumerate(radii_mm):
            # A disc on a half-space has the conductance 4 σ a.
            penalty_modes = np.sqrt(_PENALTY * 4 * vitreous_S_per_m * radius_mm) * modes
            layer = np.sqrt(_MILLIFARADS_PER_MM2 * uF_per_cm2 * np.pi) * radius_mm * moments
            is_detailed = electrode.is_detailed
            contacts.append(
                Contact(nodes[k], weights[k], fractions, penalty_modes, layer, is_detailed)
            )
        return contacts

    def _locate(self, points_mm: Floats, *, all_at_once: bool) -> NodeWeights | None:
        """Return nodes and weights with a row for each point, or None if any is outside."""
        if np.isnan(points_mm).any():
            return None
        if all_at_once:
            assert isinstance(self._geometry, _LocatesManyPoints)
            nodes, weights = self._geometry.interpolations(points_mm)
            return None if np.isnan(weights).any() else (nodes, weights)
        rows = locate_each(self._geometry, points_mm, None)
        if rows is None:
            return None
        return np.array([nodes for nodes, _ in rows]), np.array([weights for _, weights in rows])

    def _report_overlap(self, first: str, second: str) -> None:
        """Refuse an overlap, or warn if the two take turns, as alternatives for one place do."""
        scenario, message = self._scenario, f"electrodes.{first} and electrodes.{second} overlap"
        if scenario.electrodes[first].metal or scenario.electrodes[second].metal:
            raise InputError(f"{message}, and metal would join them. Move them apart")
        if carries_current(scenario.current, scenario.electrodes, first, second).all(axis=0).any():
            raise InputError(
                f"{message}, and carry current together. Move them apart; with no place given, an "
                "electrode on the retina is at the fovea"
            )
        warn(f"{message}; each is treated as if the other were not there")

    def _check_carrier(self, name: str, own: ElectrodeGeometry) -> None:
        """Refuse another electrode that this one's carrier would insulate from the retina."""
        carrier = own.carrier(first_layer_mm=1.0)  # only its outline matters here
        for other_name, other in self.electrodes.items():
            if other_name == name or other.electrode.placement != carrier.placement:
                continue
            if other.height_mm >= own.height_mm and carrier.covers(other.centres_mm).any():
                raise InputError(
                    f"electrodes.{other_name} lies in or behind the carrier of {name}; make it one "
                    "of that array's contacts"
                )
