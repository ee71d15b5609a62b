"""The parts of `compare`: its runs, their errors and orders, and its table, text and figures."""
