"""Spatial discretisation: from a scenario to nodes and matrices. Nothing here steps in time.

Each method has a folder: `fem` for finite elements on tetrahedra, `axisymmetric` for the same on a
half-plane, and `fd` for finite differences. Each folder's `assembly.discretise`
returns a `discretisation.Discretisation`, which is all that the solver sees. The other modules
serve every method: they evaluate cells, light, probes and electrodes at its nodes.
"""
