"""Finite differences on a spherical tensor grid.

`stencil` has the scheme of Abuelnasr and Stinchcombe, and `control_volumes` has one of second
order. They share the grid, the assembly and the interpolation.
"""
