"""A stored run for ParaView, with the currents that follow from its saved fields.

`conductor` assembles the run's conduction again, `currents` applies it to the fields, and
`paraview` writes the files.
"""
