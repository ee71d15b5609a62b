"""The UFL weak forms, and nothing else. Units are mm, mV, µA and S/m, which is mS/mm."""

from femretina.forms.conductivity import conductivity_tensor
from femretina.forms.multidomain import Domain, blocks, conduction

__all__ = ["Domain", "blocks", "conduction", "conductivity_tensor"]
