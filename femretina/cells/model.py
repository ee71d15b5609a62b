"""What models of cells and synapses consist of.

Time is in s, V in mV and currents in pA, positive outward.
"""

import copy
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Self, cast

import numpy as np
from sympy import (
    Expr,
    Function,
    Max,
    Min,
    S,
    Symbol,
    Tuple,
    cosh,
    exp,
    log,
    sinh,
    srepr,
    sympify,
    tanh,
)

from femretina.base.errors import InputError
from femretina.base.files import fingerprint
from femretina.base.text import with_unit
from femretina.cells.functions import C_FUNCTIONS
from femretina.cells.outline import Origin, Outline, Parameter, State, Uses

_FUNCTIONS = (exp, log, tanh, sinh, cosh, *C_FUNCTIONS)


class Model(Outline):
    """Parameters, and states with X' = rates[X], that make a current from one or two voltages."""

    def __init__(self, source: str, voltages: Mapping[str, float]) -> None:
        super().__init__(source)
        self.voltages = {name: State(name, mV, "mV", scale=1.0) for name, mV in voltages.items()}
        self.rates: dict[Symbol, Expr] = {}

    @property
    def membrane(self) -> list[Expr]:
        """The expressions through which the model acts on a voltage."""
        raise NotImplementedError

    @property
    def symbols(self) -> set[Symbol]:
        """All that its expressions may use."""
        declared: list[State | Parameter] = [*self.variables.values(), *self.parameters.values()]
        return {each.symbol for each in declared}

    def parameter(
        self, name: str, value: float, unit: str = "", origin: Origin = "published"
    ) -> Symbol:
        """Declare a parameter with its default `value`, and return its symbol.

        Users set it as NAME_UNIT. `origin` is "published", "chosen" or "calibrated".
        """
        key = with_unit(name, unit)
        self.parameters[key] = Parameter(self._new_name(key), value, unit, origin)
        return self.parameters[key].symbol

    def state(self, name: str, near_rest: float, unit: str = "", *, scale: float) -> Symbol:
        """Declare a state, and return its symbol. Its derivative, per second, goes in `rates`.

        The search for rest starts at `near_rest`, and errors count against its size + `scale`.
        """
        if not re.fullmatch(r"\w*", unit, re.ASCII):
            raise InputError(f"the unit {unit!r} must be letters, digits or _, such as uM_per_s")
        self.states[name] = State(self._new_name(name), near_rest, unit, scale)
        return self.states[name].symbol

    def gate(self, name: str, near_rest: float, opening: Expr, closing: Expr) -> Symbol:
        """Declare a Hodgkin-Huxley gate from its two rates in 1/s, and return its symbol."""
        x = self.state(name, near_rest, scale=0.1)
        self.rates[x] = opening * (1 - x) - closing * x
        return x

    def with_values(self, source: str, **values_by_origin: Mapping[str, float]) -> Self:
        """The same equations with other values, given as published=, chosen= or calibrated=."""
        model = copy.copy(self)
        model.source, model.parameters = source, dict(self.parameters)
        for origin, values in values_by_origin.items():
            for key, value in values.items():
                model.parameters[key] = replace(
                    self.parameters[key], value=value, origin=cast(Origin, origin)
                )
        return model

    def check(self) -> None:
        """Refuse a model that is incomplete, or that the kernel compiler cannot turn into C."""
        for name, state in self.states.items():
            if state.symbol not in self.rates:
                raise InputError(f"the state {name} has no entry in rates")
            if not (state.scale > 0 and np.isfinite([state.scale, state.near_rest]).all()):
                raise InputError(f"the state {name} needs a finite value and a scale above zero")
        parts = [*self.membrane, *self.rates.values()]
        whole = Tuple(*(sympify(part, strict=True) for part in parts))
        if strangers := whole.free_symbols - self.symbols:
            raise InputError(f"{strangers.pop()} is neither a state nor a parameter of the model")
        for call in whole.atoms(Function, Min, Max):
            if not isinstance(call, _FUNCTIONS):
                allowed = "exp, log, sqrt, tanh, sinh, cosh, sig, lin and larger"
                raise InputError(
                    f"the model uses {type(call).__name__}, but can use only {allowed}"
                )

    def identity(self) -> str:
        scales = [(name, state.scale) for name, state in self.variables.items()]
        rates = [self.rates[state.symbol] for state in self.states.values()]
        return fingerprint(scales, list(self.parameters), srepr([*self.membrane, *rates]))

    def in_full(self) -> Self:
        return self

    def uses(self, changed: Collection[str]) -> Uses:
        zeros = {
            each.symbol: S.Zero
            for name, each in self.parameters.items()
            if each.value == 0 and name not in changed
        }
        parts = {"": Tuple(*self.membrane)} | {x.name: rate for x, rate in self.rates.items()}
        return {
            name: sorted(symbol.name for symbol in sympify(part).xreplace(zeros).free_symbols)
            for name, part in parts.items()
        }

    def _new_name(self, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise InputError(f"{name!r} must be a letter, then letters, digits or _")
        if name in {symbol.name for symbol in self.symbols}:
            raise InputError(f"the model declares {name!r} twice")
        return name


class CellModel(Model):
    """A cell: C V' = I_applied - (photocurrent + other current), and X' = rates[X] for each state.

    `source` says where the equations come from, and the search for rest starts at `near_rest_mV`.
    Write `capacitance_nF`, `photocurrent_pA`, `other_current_pA` and `rates` as SymPy expressions
    in `V` (mV), `light`, and the symbols that `parameter`, `state` and `gate` return.
    """

    def __init__(self, source: str, near_rest_mV: float) -> None:
        super().__init__(source, {"V": near_rest_mV})
        self.voltage = self.voltages["V"]
        self.V, self.light = self.voltage.symbol, Symbol("light", real=True)
        self.capacitance_nF: Expr = S.Zero
        self.photocurrent_pA: Expr = S.Zero
        self.other_current_pA: Expr = S.Zero

    @property
    def membrane(self) -> list[Expr]:
        return [self.capacitance_nF, self.photocurrent_pA, self.other_current_pA]

    @property
    def symbols(self) -> set[Symbol]:
        return super().symbols | {self.light}

    def check(self) -> None:
        if self.capacitance_nF == 0:
            raise InputError("the model has no capacitance_nF")
        super().check()
        parameters = {parameter.symbol for parameter in self.parameters.values()}
        if sympify(self.capacitance_nF).free_symbols - parameters:
            raise InputError("capacitance_nF may depend on parameters only")


class SynapseModel(Model):
    """A synapse: `current_pA` leaves one postsynaptic cell, and X' = rates[X] for each state.

    `source` says where the equations come from. Write them as SymPy expressions in `V_pre` and
    `V_post` (mV), and the symbols that `parameter`, `state` and `gate` return.
    """

    def __init__(self, source: str) -> None:
        super().__init__(source, {"V_post": 0.0, "V_pre": 0.0})
        self.V_post, self.V_pre = (voltage.symbol for voltage in self.voltages.values())
        self.current_pA: Expr = S.Zero

    @property
    def membrane(self) -> list[Expr]:
        return [self.current_pA]

    def check(self) -> None:
        if self.current_pA == 0:
            raise InputError("the model has no current_pA")
        super().check()
