"""Fits of eyes that are not the same all round their axis."""

from support import range_error, tiny

from femretina.erg.fitting.whole_eye import column_of
from femretina.solve.column.extracellular import ExtracellularSystem


def test_the_reduced_column_is_the_whole_one_at_any_density(monkeypatch):
    dense = {"along": "x_mm", "at": [-12, 12], "values": [1e4, 1e5]}
    eye = tiny("polarised", {"erg.probe": "cornea", "cells.rods.density_per_mm2": dense})
    reduced = column_of(eye).coupling
    monkeypatch.setattr(ExtracellularSystem, "reduced", lambda system: system)
    whole = column_of(eye).coupling
    for density in (0.01, 0.3, 1, 3):
        parts = (each.at_densities({"rods": density}) for each in (reduced, whole))
        for found, exact in zip(*parts, strict=True):
            assert range_error(found, exact) < 1e-3
