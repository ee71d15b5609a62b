"""The light with which the ERG's circuit was calibrated, and warnings for a run outside it.

Lights are compared by what the rods and cones catch. So an amount in any unit, of any colour and
through any pupil, becomes the white light that would do the same in the calibration's eye.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from femretina.cells.photometry import Pigment, photoisomerisations_per_troland_s
from femretina.scenario.derived import (
    keys_of_extra_terms,
    lit_populations,
    photoisomerisations_per_s,
    pulsed_lights,
)
from femretina.scenario.stimuli.light import Illumination, Light, Spot
from femretina.signals.flashes import Flash, group_into_flashes
from femretina.signals.pulses import Pulses
from femretina.signals.waveforms import Sine

if TYPE_CHECKING:
    from femretina.scenario.root import Scenario


@dataclass(frozen=True)
class Adaptation:
    """The flashes that the calibration used on one background, and what goes wrong past them."""

    name: str
    cells: tuple[str, ...]  # that answer the flashes; the first are the more sensitive
    flashes_cd_s_per_m2: tuple[float, float]
    longest_flash_s: float
    if_weaker: str
    if_stronger: str


# The calibrated range. A test holds it to the stimuli of demos/erg_targets.py.
PUPIL_MM = 8.0
BACKGROUND_CD_PER_M2 = 30.0
FLICKER_HZ = 30.0
FLICKER_CD_S_PER_M2 = 3.0
AFTER_A_FLASH_S = 0.2
DARK_ADAPTED = Adaptation(
    "dark-adapted",
    ("rods", "cones"),
    (0.0012, 10.0),
    longest_flash_s=0.02,  # chosen: a flash this short acts much as an instant one of its strength
    if_weaker="It has no scotopic threshold response, so it gives only a small b-wave",
    if_stronger="Its waves are extrapolated, and it has no bleaching",
)
LIGHT_ADAPTED = Adaptation(
    "light-adapted",
    ("cones",),
    (0.475, 80.0),
    longest_flash_s=0.2,
    if_weaker="It lacks the slow negative wave that follows a weak flash",
    if_stronger="It lacks the slow negative wave that follows a strong flash",
)
# Chosen. Dilated pupils of 6 to 9 mm change the light this much, and still count as standard.
_MIN_LIGHT_FACTOR = 0.5
_MAX_LIGHT_FACTOR = 1.3
_FLICKER_TOLERANCE_HZ = 3.0  # the standard's own
_DARKNESS_CD_PER_M2 = 1e-5  # chosen: 0.01 photoisomerisations a second in a rod
_ROUNDING_S = 1e-6

_FLICKER_MEAN_CD_PER_M2 = BACKGROUND_CD_PER_M2 + FLICKER_HZ * FLICKER_CD_S_PER_M2
_PHOTORECEPTORS: dict[str, tuple[str, Pigment]] = {
    "erg-rod": ("rods", "rod"),
    "erg-cone": ("cones", "L"),
}
_CALIBRATED = "the ERG's circuit was calibrated"
_CONES_SATURATE = (
    "Its cones saturate too soon: on 300 cd/m² the b-wave is several times too small, and late"
)
_MOUSE_CAVEAT = (
    "This mouse is uncalibrated: its circuit is the human one, so a knock-out's effect may have "
    "the wrong sign."
)


def species_caveat(scenario: Scenario) -> str:
    """Return what every result of this scenario must say of its species, which may be nothing."""
    return _MOUSE_CAVEAT if scenario.eye.species == "mouse" and scenario.cells else ""


def outside_the_calibration(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each way in which a run leaves what the circuit was calibrated for."""
    if caveat := species_caveat(scenario):
        yield caveat
    if not _photoreceptors(scenario):
        return
    if keys := keys_of_extra_terms(scenario):
        yield from extra_term_warnings(scenario, keys[0])
    stimulus = _LightStimulus(scenario)
    yield from stimulus.duration_warnings()
    yield from stimulus.interval_warnings()
    yield from stimulus.late_time_warnings()
    if scenario.eye.species == "human":  # no amount of light is calibrated for a mouse
        yield from stimulus.amount_warnings()


def extra_term_warnings(scenario: Scenario, key: str) -> Iterator[str]:
    """Yield a warning if the calibrated circuit runs with an extra term in the weak form."""
    if _photoreceptors(scenario) and scenario.erg:
        yield (
            f"{key} changes the equations, but {_CALIBRATED} without it, so its waves may "
            "be off their normal size"
        )


def mean_light_outside_the_calibration(scenario: Scenario) -> Iterator[str]:
    """Yield the warnings for a fast sequence of flashes, whose background is its mean luminance."""
    if caveat := species_caveat(scenario):
        yield caveat
    elif scenario.background and _photoreceptors(scenario):
        mean = _white_luminances(scenario, scenario.background)
        yield from _steady_light_warnings("the mean luminance", mean, _FLICKER_MEAN_CD_PER_M2)


def _photoreceptors(scenario: Scenario) -> list[str]:
    return [name for name, cells in scenario.cells.items() if cells.model in _PHOTORECEPTORS]


def _white_luminances(scenario: Scenario, light: Illumination | None) -> dict[str, float]:
    """Return the cd/m² of white light that would match this light, for "rods" and for "cones"."""
    luminances: dict[str, float] = {}
    for name in _photoreceptors(scenario):
        kind, pigment = _PHOTORECEPTORS[scenario.cells[name].model]
        luminance = 0.0
        if light and name in lit_populations(scenario, light):
            standard = math.pi * PUPIL_MM**2 / 4 * photoisomerisations_per_troland_s(pigment, None)
            luminance = photoisomerisations_per_s(scenario, light, name) / standard
        # Cells that a lesion blinds everywhere catch nothing, and so cannot be out of range.
        if sensitivity := _sensitivity(scenario, name):
            luminances[kind] = max(sensitivity * luminance, luminances.get(kind, 0.0), key=abs)
    return luminances


def _sensitivity(scenario: Scenario, name: str) -> float:
    """Return the factor by which lesions of the whole retina scale a population's light."""
    lesions = [
        each for each in scenario.lesions if each.shape == "everywhere" and name in each.cells
    ]
    if any(lesion.scale.get("density") == 0 for lesion in lesions):
        return 0.0
    return math.prod(lesion.scale.get("sensitivity", 1.0) for lesion in lesions)


def _steady_light_warnings(
    what: str, luminances: dict[str, float], max_cd_per_m2: float
) -> Iterator[str]:
    """Yield a warning if a steady light is neither darkness nor a calibrated background."""
    levels = f"{BACKGROUND_CD_PER_M2:g}"
    if max_cd_per_m2 > BACKGROUND_CD_PER_M2:
        levels += f" to {max_cd_per_m2:g}"
    calibrated = f"but {_CALIBRATED} only in the dark and on {levels} cd/m²"
    dim = [
        kind
        for kind, value in luminances.items()
        if value < _MIN_LIGHT_FACTOR * BACKGROUND_CD_PER_M2
    ]
    bright = [
        kind for kind, value in luminances.items() if value > _MAX_LIGHT_FACTOR * max_cd_per_m2
    ]
    if "cones" in bright:
        kind, fault = "cones", _CONES_SATURATE
    elif "rods" in dim:
        kind = "rods"
        fault = "Its rods hardly adapt to a dim background, and then fail at once near 3 cd/m²"
    elif dim:
        kind = "cones"
        fault = "Its cones adapt wrongly: in less light their a-wave and flicker may even grow"
    elif bright and "cones" not in luminances:  # beside cones, saturated rods do not show
        kind, fault = "rods", "It has no bleaching, so its rods stay saturated"
    else:
        return
    amount = f"{_three_digits(luminances[kind])} cd/m² of white light"
    yield f"{what} acts on the {kind} as {amount}, {calibrated}. {fault}"


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


class _LightStimulus:
    """A scenario's lights, as the flashes that its eye sees before the run ends."""

    def __init__(self, scenario: Scenario) -> None:
        self._end_s = scenario.time.end_s
        self._background = _white_luminances(scenario, scenario.background)
        is_dark = max(self._background.values(), default=0) < _DARKNESS_CD_PER_M2
        self._adaptation = DARK_ADAPTED if is_dark else LIGHT_ADAPTED
        self._lights: dict[str, Light] = {}
        self._luminances: dict[str, dict[str, float]] = {}
        self._pulses: dict[str, Pulses] = {}
        for key, light in pulsed_lights(scenario).items():
            pulses, luminances = light.pulses.trimmed(), _white_luminances(scenario, light)
            if any(luminances.values()) and pulses.duration_s and pulses.starts_s[0] < self._end_s:
                self._lights[key], self._luminances[key] = light, luminances
                self._pulses[key] = pulses
        # A light that is no flash is warned of as a whole, and has no strength to compare.
        self._flash_pulses = {
            key: pulses for key, pulses in self._pulses.items() if not self._why_no_flash(key)
        }
        self._flashes = group_into_flashes(self._flash_pulses, self._end_s)

    def duration_warnings(self) -> Iterator[str]:
        """Yield warnings of lights that are no flashes: too long, sinusoidal or dimming."""
        for key in self._pulses:
            if reason := self._why_no_flash(key):
                yield f"{key} {reason}"
        for flash in self._flashes:  # pulses in quick succession add up to a long light
            if reason := self._why_too_long(min(flash.offset_s, self._end_s) - flash.onset_s):
                yield f"{' with '.join(flash.lights)} {reason}"
                break

    def interval_warnings(self) -> Iterator[str]:
        """Yield a warning of repeated flashes, unless they are the standard's flicker."""
        intervals_s = np.diff([flash.onset_s for flash in self._flashes])
        if len(intervals_s) and not self._is_standard_flicker():
            shortest_ms = _three_digits(1000 * intervals_s.min())
            yield (
                f"flashes follow one another after {shortest_ms} ms, but "
                f"{_CALIBRATED} only with single flashes, and with light-adapted flicker at "
                f"{FLICKER_HZ:g} Hz. Its recovery from a flash is unchecked, and a later b-wave "
                "can come out too large"
            )

    def late_time_warnings(self) -> Iterator[str]:
        """Yield a warning if the run goes on for too long after the last light."""
        stops_s = [
            pulses.stops_s[pulses.starts_s < self._end_s][-1] for pulses in self._pulses.values()
        ]
        after_s = self._end_s - max(stops_s, default=math.inf)
        if after_s > AFTER_A_FLASH_S + _ROUNDING_S:
            yield (
                f"time.end_s is {after_s:.4g} s after the last light, but {_CALIBRATED} only up "
                f"to {AFTER_A_FLASH_S:g} s after a flash. Later it lacks the c-wave, and in the "
                "dark it has false dips and second waves of 100 µV or more"
            )

    def amount_warnings(self) -> Iterator[str]:
        """Yield warnings of a background or flashes that are too weak or too strong."""
        adaptation = self._adaptation
        if adaptation is LIGHT_ADAPTED:
            warnings = list(
                _steady_light_warnings("background", self._background, BACKGROUND_CD_PER_M2)
            )
            if warnings:  # no flash is calibrated on such a background
                yield from warnings
                return
        strengths = [(flash, self._strengths(flash)) for flash in self._flashes]
        yield from _strength_warnings(strengths, adaptation)
        if len(strengths) > 1 and self._is_standard_flicker():
            flash_cd_s_per_m2 = float(np.mean([each.get("cones", 0) for _, each in strengths]))
            if flash_cd_s_per_m2 > _MAX_LIGHT_FACTOR * FLICKER_CD_S_PER_M2:
                yield (
                    f"the flicker's flashes act on the cones as {_three_digits(flash_cd_s_per_m2)} "
                    f"cd·s/m² of white light, but {_CALIBRATED} only with flicker of "
                    f"{FLICKER_CD_S_PER_M2:g} cd·s/m². {_CONES_SATURATE}"
                )

    def _why_no_flash(self, key: str) -> str | None:
        pulses = self._pulses[key]
        on_s = min(pulses.duration_s, self._end_s - pulses.starts_s[0])
        if reason := self._why_too_long(on_s):
            return reason
        if isinstance(pulses.shape, Sine):
            return f"is a sine, but {_CALIBRATED} only with flashes. Its response is unchecked"
        levels = pulses.shape.values if pulses.shape else np.ones(1)
        if (self._lights[key].rate[1] * levels).min() < 0:
            return (
                f"dims the background, but {_CALIBRATED} only with flashes that add to it. Its "
                "response to a decrement is unchecked"
            )
        return None

    def _why_too_long(self, on_s: float) -> str | None:
        adaptation = self._adaptation
        if on_s <= adaptation.longest_flash_s + _ROUNDING_S:
            return None
        return (
            f"is on for {_three_digits(on_s)} s, but {_CALIBRATED} only with {adaptation.name} "
            f"flashes of up to {adaptation.longest_flash_s:g} s. It has no slow adaptation and no "
            "bleaching, so it recovers in seconds where an eye may need tens of minutes"
        )

    def _is_standard_flicker(self) -> bool:
        rates_hz = 1 / np.diff([flash.onset_s for flash in self._flashes])
        is_at_its_rate = np.all(np.abs(rates_hz - FLICKER_HZ) <= _FLICKER_TOLERANCE_HZ + 1e-6)
        return self._adaptation is LIGHT_ADAPTED and bool(is_at_its_rate)

    def _strengths(self, flash: Flash) -> dict[str, float]:
        """Return its white cd·s/m² for each kind of cell that it lights, where it is brightest."""
        strengths = {}
        for kind in self._adaptation.cells:
            by_spot: dict[Spot | None, float] = defaultdict(float)
            for key in flash.lights:
                luminance = self._luminances[key].get(kind, 0)
                by_spot[self._lights[key].spot] += luminance * self._on_s(key, flash)
            if strength := by_spot.pop(None, 0) + max(by_spot.values(), default=0):
                strengths[kind] = strength
        return strengths

    def _on_s(self, key: str, flash: Flash) -> float:
        """Return the integral of a light's level over those of its pulses that make this flash."""
        pulses = self._flash_pulses[key]
        first, last = np.searchsorted(pulses.starts_s, [flash.onset_s, flash.offset_s])
        own = Pulses(pulses.starts_s[first:last], pulses.duration_s, pulses.shape)
        return float(own.integral_s(np.array([self._end_s]))[0])


def _strength_warnings(
    flashes: list[tuple[Flash, dict[str, float]]], adaptation: Adaptation
) -> Iterator[str]:
    """Warn of the weakest flash for the most sensitive cells, and of the strongest for any."""
    weakest, strongest = adaptation.flashes_cd_s_per_m2
    too_weak, too_strong = [], []
    for flash, strengths in flashes:
        for rank, (kind, strength) in enumerate(strengths.items()):
            if rank == 0 and strength < _MIN_LIGHT_FACTOR * weakest:
                too_weak.append((strength, -rank, kind, flash.lights))
            elif strength > _MAX_LIGHT_FACTOR * strongest:
                too_strong.append((round(strength, 6), -rank, kind, flash.lights))
    for worst, fault in (
        (min(too_weak, default=None), adaptation.if_weaker),
        (max(too_strong, default=None), adaptation.if_stronger),
    ):
        if worst:
            strength, _, kind, lights = worst
            yield (
                f"{' with '.join(lights)} acts on the {kind} as a white flash of "
                f"{_three_digits(strength)} cd·s/m², but {_CALIBRATED} only with {adaptation.name} "
                f"flashes of {weakest:g} to {strongest:g} cd·s/m². {fault}"
            )
