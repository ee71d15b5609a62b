"""What several of the circuit's models share."""

from sympy import Expr

from femretina.cells.functions import sig
from femretina.cells.model import CellModel, Model, SynapseModel


def delayed(
    model: Model,
    name: str,
    signal: Expr,
    tau_s: Expr,
    *,
    rest: float,
    scale: float,
    stages: int = 1,
) -> Expr:
    """The signal after equal first-order lags, each a state."""
    for number in range(1, stages + 1):
        stage = model.state(name if stages == 1 else f"{name}{number}", rest, scale=scale)
        model.rates[stage], signal = (signal - stage) / tau_s, stage
    return signal


def available(model: Model, use: Expr, recovery_s: float, loss_per_s: float) -> Expr:
    """The share of receptors or channels that `use`, from 0 to 1, has not desensitised."""
    share = model.state("available", 1, scale=0.1)
    recovery = (1 - share) / model.parameter("recovery", recovery_s, "s", "chosen")
    model.rates[share] = (
        recovery - model.parameter("loss", loss_per_s, "per_s", "chosen") * use * share
    )
    return share


def leaky_cell(
    source: str, *, C_nF: float, g_L_nS: float, E_L_mV: float, rest_mV: float
) -> CellModel:
    cell = CellModel(source, near_rest_mV=rest_mV)
    cell.capacitance_nF = cell.parameter("C", C_nF, "nF", "chosen")
    g_L = cell.parameter("g_L", g_L_nS, "nS", "chosen")
    E_L = cell.parameter("E_L", E_L_mV, "mV", "chosen")
    cell.other_current_pA = g_L * (cell.V - E_L)
    return cell


def graded_release(synapse: SynapseModel) -> Expr:
    """From 0 to 1, as the presynaptic terminal depolarises."""
    above_mV = synapse.V_pre - synapse.parameter("half", -45, "mV", "chosen")
    return sig(above_mV / synapse.parameter("slope", 1, "mV", "chosen"))
