"""A fit's runs of the whole eye: what they share, and what the cache may answer."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import range_error, tiny

from femretina.base.processes.executor import Workers
from femretina.erg.fitting import whole_eye
from femretina.erg.fitting.whole_eye import EyeRuns, nominal_eye, run_eyes, whole_eye_response
from femretina.space.axisymmetric import assembly

EYE = {"erg.probe": "cornea", "solver.method": "auto", "time.end_s": 0.05}


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *x, **named: calls.append(x) or function(*x, **named))
    return calls


def test_a_series_of_lights_is_each_run_alone_whatever_the_workers(monkeypatch):
    first = tiny("polarised", EYE)
    scenarios = [
        first,
        first.replace({"light.0.intensity": 30}),
        first.replace({"background": {"cells": "rods", "intensity": 20}}),
        first.replace({"light.0.spot": {"shape": "disc", "radius_mm": 6}}),
        first.replace({"conductivity.vitreous": 0.3}),
    ]
    alone = [whole_eye_response(scenario) for scenario in scenarios]
    assert min(range_error(each.uV, alone[0].uV) for each in alone[1:]) > 0.05

    assemblies = counted(monkeypatch, assembly, "discretise")
    in_turn = run_eyes(scenarios, Workers()).responses
    assert len(assemblies) == 3
    with ThreadPoolExecutor(2) as threads:
        apart = run_eyes(scenarios, Workers(threads)).responses
    for own, shared, other in zip(alone, in_turn, apart, strict=True):
        assert range_error(shared.uV, own.uV) < 1e-3
        assert range_error(shared.uV, other.uV) < 1e-7


@pytest.fixture
def runs(monkeypatch, tmp_path):
    """The calls that miss an empty cache of eyes, which run nothing."""
    (tmp_path / "eyes").mkdir()
    monkeypatch.setattr(whole_eye, "cache_folder", lambda kind: tmp_path / kind)
    monkeypatch.setattr(whole_eye, "prepare_ahead", lambda *_, **__: None)
    monkeypatch.setattr(whole_eye, "run_eyes", lambda *_, **__: EyeRuns([], ["a warning"]))
    return counted(monkeypatch, whole_eye, "run_eyes")


def test_the_nominal_eye_is_run_once_unless_its_scenario_or_its_file_changes(runs, tmp_path):
    eye = tiny("polarised", EYE)
    for _ in range(2):
        assert nominal_eye([eye], Workers()).warnings == ["a warning"]
    assert len(runs) == 1
    nominal_eye([eye.replace({"light.0.intensity": 30})], Workers())
    assert len(runs) == 2
    for path in (tmp_path / "eyes").iterdir():
        path.write_bytes(path.read_bytes().replace(b"warning", b"wording"))
    assert nominal_eye([eye], Workers()).warnings == ["a warning"]


def test_a_changed_program_runs_the_nominal_eye_again(runs, tmp_path, monkeypatch):
    copy = shutil.copytree(whole_eye._PACKAGE / "forms", tmp_path / "copy")
    (tmp_path / "package").mkdir()
    (tmp_path / "package" / "forms").symlink_to(copy)  # as in a checkout
    monkeypatch.setattr(whole_eye, "_PACKAGE", tmp_path / "package")
    eye = tiny("polarised", EYE)
    nominal_eye([eye], Workers())
    (copy / "multidomain.py").write_text("# another form")
    nominal_eye([eye], Workers())
    assert len(runs) == 2


def test_a_changed_mesh_file_runs_the_nominal_eye_again(runs, tmp_path):
    path = tmp_path / "eye.msh"
    eye = tiny("polarised", EYE)
    own = eye.model_copy(update={"eye": eye.eye.model_copy(update={"mesh": path})})
    for text in ("one mesh", "one mesh", "and another"):
        path.write_text(text)
        nominal_eye([own], Workers())
    assert len(runs) == 2


def test_an_eye_with_a_model_of_the_users_is_never_cached(runs):
    eye = tiny("polarised", EYE)
    rods = eye.cells["rods"].model_copy(update={"model": "own.py:rod"})
    for _ in range(2):
        nominal_eye([eye.model_copy(update={"cells": {"rods": rods}})], Workers())
    assert len(runs) == 2
