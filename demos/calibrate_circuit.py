"""Fit the ERG's circuit to a folder of tracings, and score it through the whole eye.

The search runs on one column of retina, which each round first corrects to match the whole eye.
It starts from the presets' values, and writes its own as changes for `load_scenario`.
"""

import argparse
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import femretina
from demos import erg_targets as targets
from demos.common import figure, print_table, save
from demos.erg_targets import FITTED_FLASHES, TARGETS, Flash
from femretina.base.arrays import Floats
from femretina.erg.components import oscillations
from femretina.erg.trace import Trace
from femretina.jobs.responses import column_of
from femretina.scenario.derived import named_values
from femretina.solve.column import STEP_S, Responder, Variant

type Values = Mapping[str, float]

FLASH_S, SEARCHED_S = 0.02, 0.2
TIME_S = np.arange(0, SEARCHED_S + STEP_S / 2, STEP_S)
CHOSEN = ("reversal_mV", "8.parameters.slope_mV", "8.parameters.memory_s")
# A cone releases alike at all three of its synapses.
FOLLOWERS = {
    f"synapses.{k}.parameters.{name}": f"synapses.1.parameters.{name}"
    for k in (2, 3)
    for name in ("half_mV", "slope_mV")
}
SILENCED = {"amacrine-loss": [5, 6], "ganglion-loss": [8], "complete-csnb": [0, 1]}
# Our limits of what is plausible, by the end of a key. The last that matches holds.
LIMITS = {
    "_s": (0.0003, 2),
    "per_s": (1, 500),
    "C_nF": (0.0015, 0.02),
    "g_L_nS": (0.4, 10),
    "slope_mV": (0.4, 10),
    "dark_pA": (20, 45),
    "g_Na_nS": (0.1, 10),
    "rise_s": (0.0003, 0.01),
    "rods.parameters.C_nF": (0.002, 0.02),
    "pigment_s": (0.02, 0.08),
    "setting_s": (0.1, 10),
    "0.parameters.half_mV": (0.3, 5),
    "0.parameters.conductance_nS": (0.1, 16),
    "2.parameters.conductance_nS": (0.1, 5),
    "5.parameters.conductance_nS": (0.1, 10),
    "7.parameters.conductance_nS": (0.1, 25),
    "7.parameters.decay_s": (0.0003, 0.01),
    "7.parameters.slope_mV": (1, 10),
}
RESTRAINT = 1.0  # what a factor of e costs, so that a value which no trace feels stays put
ROD_AMPLIFICATION = "cells.rods.parameters.amplification_per_s2"


def shipped() -> dict[str, float]:
    return {
        key: value
        for key, value in named_values(femretina.load_scenario("erg-da3"))
        if ".parameters." in key and not key.endswith(CHOSEN) and key not in FOLLOWERS
    }


def with_followers(values: Values) -> dict[str, float]:
    return {**values, **{key: values[lead] for key, lead in FOLLOWERS.items() if lead in values}}


def scenario(flash: Flash, values: Values) -> femretina.Scenario:
    protocol, *condition = flash[0].split()
    changes = with_followers(values)
    for index in SILENCED[condition[0]] if condition else ():
        changes[f"synapses.{index}.parameters.conductance_nS"] = 1e-9
    strength = {"light.0.cd_per_m2": None, "light.0.cd_s_per_m2": flash[1]}
    return femretina.load_scenario(f"erg-{protocol}", changes | strength)


def through_the_eye(flash: Flash, values: Values, *, as_searched: bool = False) -> Trace:
    """The search sees only `SEARCHED_S` of each response: of flicker, the settled end."""
    whole, start_s = scenario(flash, values), FLASH_S
    if as_searched and flash[0] == "flicker":
        start_s = whole.time.end_s - SEARCHED_S
    elif as_searched:
        whole = whole.replace({"time.end_s": FLASH_S + SEARCHED_S})
    result = femretina.run(whole)
    trace = Trace(result.time_s - start_s, result["cornea"]).between(0, 1)
    return Trace(trace.time_s, trace.uV - trace.uV[0])


def one_round(
    column: Responder, tracings: Mapping[str, Trace], start: Values, steps: int
) -> Values:
    def in_column(values: Values) -> Floats:
        variants = [Variant(scenario(flash, values)) for flash in FITTED_FLASHES]
        return column.respond(variants, FLASH_S + TIME_S)

    true_uV = np.array([through_the_eye(x, start, as_searched=True).uV for x in FITTED_FLASHES])
    rough_uV = in_column(start)
    gain = np.vdot(true_uV, rough_uV) / np.vdot(rough_uV, rough_uV)
    correction_uV = true_uV - gain * rough_uV
    # A voltage moves in steps of 3 mV, and all else by factors.
    first = np.array([*start.values()])
    is_voltage = first < 0

    def values_at(x: Floats) -> Values:
        moved = np.where(is_voltage, first + 3 * (x - 1), first * np.exp(x - 1))
        return dict(zip(start, moved.tolist(), strict=True))

    def residuals(x: Floats) -> Floats:
        values = values_at(x)
        rows_uV = gain * in_column(values) + correction_uV
        responses = {
            flash: Trace(TIME_S, uV) for flash, uV in zip(FITTED_FLASHES, rows_uV, strict=True)
        }
        published = 4 * np.log(values[ROD_AMPLIFICATION] / 4.3)
        return np.hstack([targets.misfits(tracings, responses), RESTRAINT * (x - 1), published])

    limits = np.array([_limits(key, abs(value)) for key, value in start.items()]).T
    bounds = 1 + np.log(limits / np.abs(first)) + [[-1e-3], [1e-3]]
    best = least_squares(
        residuals, np.ones(len(first)), bounds=bounds, diff_step=1e-3, max_nfev=steps
    )
    print(f"The cost is now {2 * best.cost:.1f}")
    return values_at(best.x)


def _limits(key: str, size: float) -> tuple[float, float]:
    return [(size / 10, size * 10), *(x for end, x in LIMITS.items() if key.endswith(end))][-1]


def score(tracings: Mapping[str, Trace], values: Values, output: Path) -> dict[str, float]:
    """The percentage of each tracing's variance that the whole eye explains."""
    flashes = dict.fromkeys(TARGETS[name].flash for name in tracings)
    responses = {flash: through_the_eye(flash, values) for flash in flashes}
    recorded = {flash: targets.as_recorded(flash, each) for flash, each in responses.items()}
    found = targets.matches(tracings, responses, recorded)
    drawn, rows = figure(12, 9), []
    for axes, (name, match) in zip(drawn.subplots(4, 4).flat, found.items(), strict=False):
        target, role = TARGETS[name], "fit" if TARGETS[name].weight else "check"
        model = oscillations(responses[target.flash]) if "ops" in name else recorded[target.flash]
        for trace, colour in ((tracings[name], "0.6"), (model.between(0, target.end_s), "#1f4e79")):
            axes.plot(1000 * trace.time_s, trace.uV, color=colour)
        axes.set_title(f"{name} ({role})", size="medium")
        rows.append((name, role, match.explained_percent, match.gain, 1000 * match.shift_s))
    drawn.supxlabel("ms. Tracings are grey, and the model is blue, with no gain or shift")
    drawn.supylabel("µV")
    save(drawn, output, "calibrate_circuit")
    print_table(["tracing", "role", "explained (%)", "gain", "shift (ms)"], rows)
    return {name: each.explained_percent for name, each in found.items()}


def main(folder: Path, output: Path, rounds: int, steps: int) -> dict[str, float]:
    tracings, values = targets.read_tracings(folder), shipped()
    column = Responder(column_of(femretina.load_scenario("erg-da3")))
    for _ in range(rounds):
        values = {**one_round(column, tracings, values, steps)}
        output.mkdir(parents=True, exist_ok=True)
        changes = with_followers(values)
        (output / "calibrated.json").write_text(json.dumps(changes, indent=2), encoding="utf-8")
    return score(tracings, values, output)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the files that erg_targets.py names")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/demos"), metavar="DIR")
    parser.add_argument("--rounds", type=int, default=2, help="0 only scores the presets")
    parser.add_argument("--steps", type=int, default=6, help="of the search, in each round")
    main(**vars(parser.parse_args()))
