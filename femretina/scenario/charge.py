"""The charge that each contact delivers, against Shannon's (1992) limit for damage."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from femretina.base.arrays import Floats
from femretina.scenario.currents import SURFACE
from femretina.scenario.electrodes import electrode_of
from femretina.scenario.root import Scenario
from femretina.stepping.pulses import telling_spans_s, within

SHANNON_LIMIT = 1.85  # of log10(µC) + log10(µC/cm²), from cat cortex


def shares_by_contact(scenario: Scenario, pattern: Mapping[str, float]) -> dict[str, float]:
    """From currents through terminals, to those through each contact as NAME or NAME.CONTACT."""
    shares: dict[str, float] = {}
    for terminal, share in pattern.items():
        electrode = scenario.electrodes[electrode_of(terminal)]
        names, chosen = electrode.contact_names, electrode.contacts_of(terminal)
        for k in chosen:
            key = f"{electrode_of(terminal)}.{names[k]}".removesuffix(".")
            shares[key] = shares.get(key, 0) + share / len(chosen)
    return shares


def radii_mm(scenario: Scenario) -> dict[str, float]:
    """Of every contact."""
    return {
        f"{name}.{contact}".removesuffix("."): float(mm)
        for name, each in scenario.electrodes.items()
        for contact, mm in zip(each.contact_names, each.radii_mm, strict=True)
    }


def charges_uC(scenario: Scenario) -> dict[str, float]:
    """Each driven contact's largest phase: a stretch in which its current keeps one sign."""
    trains = [pulses for current in scenario.current for _, pulses in current.phases]
    edges_s, flows_uA = telling_spans_s(trains, scenario.time.end_s), dict[str, Floats]()
    for current in scenario.current:
        own_uA = np.sum([uA * x.level_at(within(edges_s, 0.5)) for uA, x in current.phases], axis=0)
        wired = {*current.electrodes, current.return_via or SURFACE} - {SURFACE}
        for name, share in shares_by_contact(
            scenario, {x: current.share_of(x) for x in sorted(wired)}
        ).items():
            flows_uA[name] = flows_uA.get(name, 0) + share * own_uA
    return {name: largest_phase(uA, np.diff(edges_s)) for name, uA in flows_uA.items()}


def largest_phase(levels: Floats, lengths: Floats) -> float:
    phases = np.cumsum(np.diff(np.sign(levels), prepend=0) != 0)
    return float(np.abs(np.bincount(phases, levels * lengths)).max())


def density_uC_per_cm2(charge_uC: float, radius_mm: float) -> float:
    return charge_uC / (math.pi * (radius_mm / 10) ** 2)


def shannon_k(charge_uC: float, radius_mm: float) -> float | None:
    """None for a point, or for no charge."""
    if not (charge_uC and radius_mm):
        return None
    return math.log10(charge_uC * density_uC_per_cm2(charge_uC, radius_mm))


def unsafe_charges(scenario: Scenario, charges: Mapping[str, float] | None = None) -> Iterator[str]:
    """A warning for the worst contact, at the scenario's own charges unless others are given."""
    charges, radii = charges_uC(scenario) if charges is None else charges, radii_mm(scenario)
    over = {
        x: k for x, uC in charges.items() if (k := shannon_k(uC, radii[x]) or 0) > SHANNON_LIMIT
    }
    if over:
        name = max(over, key=over.__getitem__)
        others = f", as do {len(over) - 1} more contacts" * (len(over) > 1)
        yield (
            f"electrodes.{name} passes Shannon's limit for damage{others}: {charges[name]:.3g} µC "
            f"a phase is {density_uC_per_cm2(charges[name], radii[name]):.4g} µC/cm², and k "
            f"is {over[name]:.2f}, over {SHANNON_LIMIT}"
        )
