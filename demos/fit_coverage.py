"""How often a fit's 95 % intervals hold the truth, on simulated eyes with noisy recordings.

Each eye also differs in ways that the fit cannot know: every parameter of its cells and synapses,
its retina's conductivity and its pupil.
"""

import argparse
from pathlib import Path

import numpy as np

import femretina
from demos.common import figure, print_table, save
from femretina.base.notices import collecting
from femretina.erg.filters import band_passed
from femretina.fitting.unknowns import FACTORS, GAIN, VARIATIONS
from femretina.jobs.executor import usual_jobs, with_workers
from femretina.jobs.responses import response_of
from femretina.scenario.derived import named_values

PROTOCOLS = ("da0.01", "da3", "la3")


def true_factors(random: np.random.Generator) -> dict[str, float]:
    """Healthy scatter, and up to two factors lost in part or whole."""
    factors = {name: float(np.exp(0.2 * random.normal())) for name in FACTORS}
    for name in random.choice([*FACTORS], random.integers(3), replace=False):
        factors[name] = max(random.uniform(-0.05, 0.6), 0.0)
    return factors | {GAIN: float(np.exp(random.uniform(-1.2, 0.2)))}


def own_ways(random: np.random.Generator) -> dict[str, float]:
    preset = named_values(femretina.load_scenario("erg-da3"))
    usual = {key: value for key, value in preset if ".parameters." in key}
    own = {k: x * np.exp(0.05 * random.normal()) for k, x in usual.items() if x > 0}
    for spread, keys in VARIATIONS.values():
        x = 0.8 * spread * random.normal()
        own |= {k: usual[k] * np.exp(x) if usual[k] > 0 else usual[k] + x for k in keys}
    own["conductivity.retina"] = 0.045 * np.exp(0.07 * random.normal())
    return own | {"eye.pupil_mm": random.uniform(7.3, 8.7)}


def noise_uV(random: np.random.Generator, time_s: np.ndarray) -> np.ndarray:
    """White and 1/f noise, drift, and sometimes hum or a blink."""
    spectrum = np.fft.rfft(random.normal(size=2 * len(time_s)))
    pink = np.fft.irfft(spectrum / np.sqrt(1 + np.arange(len(spectrum))))[: len(time_s)]
    uV = random.uniform(1, 4) * (random.normal(size=len(time_s)) + pink / pink.std())
    uV += 50 * random.normal() + 80 * random.normal() * time_s
    phase = 2 * np.pi * (random.choice([50, 60]) * time_s + random.random())
    uV += random.choice([0, 8]) * np.sin(phase)
    blink = np.exp(-0.5 * ((time_s - random.uniform(0.09, 0.15)) / 0.015) ** 2)
    return uV + 300 * blink * (random.random() < 0.06)


def recorded(seed: int) -> tuple[dict[str, float], dict[str, femretina.Recording]]:
    random = np.random.default_rng(seed)
    factors, changes = true_factors(random), own_ways(random)
    lesions = [
        {"cells": cells, "shape": "everywhere", "scale": {what: factors[name]}}
        for name, (what, cells) in FACTORS.items()
    ]
    band_hz = (random.choice([0.1, 0.3, 1]), random.choice([200, 300, 500]))
    delay_s, recordings = 0.0015 * random.normal(), {}
    for name in PROTOCOLS:
        scenario = femretina.load_scenario(f"erg-{name}", changes | {"lesions": lesions})
        trace = band_passed(response_of(scenario), band_hz)
        time_s = trace.time_s[::2] - 0.02
        uV = factors[GAIN] * np.interp(time_s + 0.02 - delay_s, trace.time_s, trace.uV)
        recordings[name] = femretina.Recording(1000 * time_s, uV + noise_uV(random, time_s))
    return factors, recordings


def fitted(seed: int) -> tuple[dict[str, float], dict]:
    with collecting(quiet=True):
        factors, recordings = recorded(seed)
        return factors, femretina.fit(recordings)


def main(eyes: int, output: Path, jobs: int, seed: int = 0) -> dict[str, float]:
    tasks = [(seed + k,) for k in range(eyes)]
    pairs = with_workers(jobs, lambda workers: workers.map(fitted, tasks))
    drawn, coverage = figure(11, 5.6), {}
    for axes, name in zip(drawn.subplots(2, 4).flat, [*FACTORS, GAIN], strict=True):
        true = np.array([truth[name] for truth, _ in pairs])
        value, low, high = np.transpose(
            [[fit["factors"][name][key] for key in ("value", "low", "high")] for _, fit in pairs]
        )
        holds = (low <= true) & (true <= high)
        coverage[name], colours = holds.mean(), np.where(holds, "#1f4e79", "#b23a3a")
        axes.axline((0, 0), slope=1, color="0.8")
        axes.vlines(true, low, high, colours, linewidth=0.8, alpha=0.6)
        axes.scatter(true, value, 9, colours)
        axes.set_title(f"{name}: {holds.sum()} of {eyes}", size="medium")
    drawn.supxlabel("true factor")
    drawn.supylabel("fitted factor, with its 95 % interval")
    save(drawn, output, "fit_coverage")
    coverage["all"] = float(np.mean([*coverage.values()]))
    print_table(["factor", "covered (%)"], [(name, 100 * x) for name, x in coverage.items()])
    print(f"{sum(fit['quality'] == 'poor' for _, fit in pairs)} of {eyes} fits are called poor.")
    return coverage


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--eyes", type=int, default=32)
    parser.add_argument("--seed", type=int, default=0, help="of the first eye")
    parser.add_argument("--jobs", type=int, default=usual_jobs())
    parser.add_argument("-o", "--output", type=Path, default=Path("results/demos"), metavar="DIR")
    main(**vars(parser.parse_args()))
