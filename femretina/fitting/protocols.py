"""The name and the scenario of a recorded stimulus."""

import math
import re
from collections.abc import Mapping
from typing import Any

from femretina.base.errors import InputError
from femretina.erg.recording import Stimulus, flicker_period_s
from femretina.scenario import Scenario
from femretina.scenario.reader import load_scenario
from femretina.solve.column import STEP_S

FLASH_S = 0.02
STANDARD_BACKGROUND = 30.0
# Devices that work in trolands match the standard's flashes at a pupil of 6 mm.
_TROLANDS_PER_CD_M2 = math.pi * 3**2
_LED_NM = {"red": 621, "amber": 590, "green": 530, "blue": 470}  # ours: usual values
_FLICKER_S = 0.5


def stimulus_named(name: str) -> Stimulus:
    if name == "flicker":
        return Stimulus(adaptation="light", flash_cd_s_per_m2=3, frequency_hz=30)
    if name == "on-off":
        return Stimulus(adaptation="light", flash_cd_per_m2=150, duration_ms=200, is_long=True)
    found = re.fullmatch(r"([dl])a(\d{1,4}(?:\.\d{1,6})?)", name, re.ASCII)
    if not found or not float(found[2]):
        raise InputError(
            f"unknown protocol {name!r}; choose flicker, on-off, or da or la with the flash in "
            "cd·s/m², as in da0.01, da3, da10 and la3"
        )
    is_dark = found[1] == "d"
    return Stimulus(adaptation="dark" if is_dark else "light", flash_cd_s_per_m2=float(found[2]))


def flash_cd_s_per_m2(stimulus: Stimulus) -> float:
    """Zero if the file gives none."""
    return stimulus.get("flash_cd_s_per_m2") or stimulus.get("flash_td_s", 0) / _TROLANDS_PER_CD_M2


def why_not_simulated(stimulus: Stimulus) -> str | None:
    colours = {stimulus.get("flash_colour", "white"), stimulus.get("background_colour", "white")}
    if stimulus.get("scotopic_units"):
        return "its light is in scotopic units"
    if stimulus.get("is_long") and not 5 < stimulus.get("duration_ms", 0) <= 500:
        return "its light is no brief flash, and has no known length of up to 500 ms"
    if not (flash_cd_s_per_m2(stimulus) or stimulus.keys() >= {"flash_cd_per_m2", "duration_ms"}):
        return "its flash's strength is not stated"
    if "adaptation" not in stimulus:
        return "it is not stated to be dark- or light-adapted"
    if not colours <= {"white", *_LED_NM}:
        return "its light has no colour that we know"
    if stimulus.get("frequency_hz", 0) > 100:
        return "it flickers faster than 100 Hz"
    return None


def name_of(stimulus: Stimulus) -> str:
    period_s, is_dark = flicker_period_s(stimulus), stimulus.get("adaptation") == "dark"
    strength = f"{float(f'{flash_cd_s_per_m2(stimulus):.2g}'):f}".rstrip("0").rstrip(".")
    name = f"{'da' if is_dark else 'la'}{strength}"
    if stimulus.get("is_long"):
        name = "on-off"
    elif period_s:
        is_standard = name == "la3" and 27 <= 1 / period_s <= 33
        name = "flicker" if is_standard else f"{name}-{1 / period_s:.0f}hz"
    colour = stimulus.get("flash_colour", "white")
    return name + f"-{colour}" * (colour != "white")


def scenario_of(stimulus: Stimulus, changes: Mapping[str, Any], species: str = "human") -> Scenario:
    duration_s = stimulus.get("duration_ms", 0) / 1000 if stimulus.get("is_long") else 1e-4
    amounts = {
        "troland_s": stimulus.get("flash_td_s"),
        "cd_s_per_m2": stimulus.get("flash_cd_s_per_m2"),
        "cd_per_m2": stimulus.get("flash_cd_per_m2"),
    }
    unit = next((key for key, amount in amounts.items() if amount), "cd_per_m2")
    light = {unit: amounts[unit], "start_s": FLASH_S}
    light |= {"wavelength_nm": _LED_NM.get(stimulus.get("flash_colour", ""))}
    if unit == "cd_per_m2":
        duration_s = stimulus["duration_ms"] / 1000
    light["duration_s"] = duration_s
    end_s = FLASH_S + 0.2 + duration_s * bool(stimulus.get("is_long"))
    if period_s := flicker_period_s(stimulus):
        count = math.ceil(_FLICKER_S / period_s - 1e-6)
        light |= {"period_s": period_s, "count": count}
        end_s = FLASH_S + count * period_s
    tables: dict[str, Any] = {
        "light": [light],
        "time": {"end_s": round(end_s, 9), "sample_s": STEP_S},
        "erg.flicker": bool(period_s),
    }
    if stimulus.get("adaptation") == "light":
        trolands = stimulus.get("background_td")
        luminance = stimulus.get("background_cd_per_m2") or STANDARD_BACKGROUND
        background = {"trolands": trolands} if trolands else {"cd_per_m2": luminance}
        colour = stimulus.get("background_colour", "")
        tables["background"] = {**background, "wavelength_nm": _LED_NM.get(colour)}
    return load_scenario("mouse-da3" if species == "mouse" else "erg-da3", {**tables, **changes})
