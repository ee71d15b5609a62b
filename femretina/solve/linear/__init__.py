"""The linear system of each Newton iteration, J δ = -F, and the ways to solve it by GMRES."""
