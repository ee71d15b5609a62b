"""Validated, frozen settings. Each class is a table of the scenario file."""

from femretina.scenario.conductivity import Conductivities, Conductivity
from femretina.scenario.connections import GapJunction, Synapse
from femretina.scenario.currents import Current
from femretina.scenario.electrodes import Electrode
from femretina.scenario.eye import Eye
from femretina.scenario.lesions import Lesion
from femretina.scenario.light import Illumination, Light, Spot
from femretina.scenario.places import Site
from femretina.scenario.populations import Population
from femretina.scenario.recording import Erg, Fields, Probe, Time
from femretina.scenario.root import Scenario
from femretina.scenario.section import Profile
from femretina.scenario.solver import Solver

__all__ = [
    "Conductivities",
    "Conductivity",
    "Current",
    "Electrode",
    "Erg",
    "Eye",
    "Fields",
    "GapJunction",
    "Illumination",
    "Lesion",
    "Light",
    "Population",
    "Probe",
    "Profile",
    "Scenario",
    "Site",
    "Solver",
    "Spot",
    "Synapse",
    "Time",
]
