"""Nothing that a caller does with gmsh, or with Ctrl-C, reaches a mesh or the cache."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import FEMRETINA, call, save, tiny

from femretina.meshes.building import cache
from femretina.space.fem.meshing import mesh_for

pytestmark = pytest.mark.middle


def test_a_callers_gmsh_session_and_the_mesh_leave_each_other_alone(tmp_path):
    script = """
import sys, gmsh, femretina
from femretina.space.fem.meshing import mesh_for
gmsh.initialize()
options = {"General.Terminal": 0, "Mesh.MeshSizeFactor": 3, "Mesh.ElementOrder": 2}
for name, value in options.items():
    gmsh.option.setNumber(name, value)
gmsh.model.occ.addSphere(0, 0, 0, 1)
gmsh.model.occ.synchronize()
asked = []
gmsh.model.mesh.setSizeCallback(lambda *_: asked.append(1) or 0.2)
print(mesh_for(femretina.load_scenario(sys.argv[1]))[0].identity(), len(asked))
gmsh.model.mesh.generate(2)
print(gmsh.option.getNumber("Mesh.MeshSizeFactor"), len(asked) > 0)
"""
    command = [sys.executable, "-c", script, save(tiny(), tmp_path)]
    done = call(command, env={"FEMRETINA_CACHE": tmp_path})
    assert done.stdout.split() == [mesh_for(tiny())[0].identity(), "0", "3.0", "True"], done.stderr


def is_running(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_stopping_while_gmsh_works_ends_it_and_caches_nothing(number, tmp_path):
    process = subprocess.Popen(
        [*FEMRETINA, "mesh", "spot", "--set=eye.retina_element_mm=0.1", "-o", tmp_path / "eye.msh"],
        env=os.environ | {"FEMRETINA_CACHE": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    listing = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    while not (children := listing.read_text().split()) or "libgmsh" not in maps(children[0]):
        assert process.poll() is None
        time.sleep(0.02)
    os.killpg(process.pid, number)
    message = process.communicate(timeout=30)[1]
    assert process.returncode == (1 if number == signal.SIGINT else -9)
    assert "Traceback" not in message
    deadline = time.monotonic() + 20
    while is_running(children[0]):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert not list(tmp_path.rglob("*.npz"))


def maps(pid):
    try:
        return Path(f"/proc/{pid}/maps").read_text()
    except OSError:
        return ""


def test_another_gmsh_or_a_damaged_file_means_meshing_again(tmp_path, monkeypatch):
    monkeypatch.setenv("FEMRETINA_CACHE", str(tmp_path))
    identity = mesh_for(tiny())[0].identity()
    (first,) = tmp_path.rglob("*.npz")
    first.write_bytes(first.read_bytes()[:1000])
    assert mesh_for(tiny())[0].identity() == identity
    monkeypatch.setattr(cache, "installed_version", lambda _: "99")
    mesh_for(tiny())
    assert len(list(tmp_path.rglob("*.npz"))) == 2


@pytest.mark.parametrize("changed", ["anatomy/human.py", "depth.py", "building/layers.py"])
def test_a_change_to_any_source_of_a_mesh_means_meshing_again(changed, tmp_path, monkeypatch):
    sources = shutil.copytree(cache._SOURCE_FOLDER, tmp_path / "sources")
    monkeypatch.setattr(cache, "_SOURCE_FOLDER", sources)
    # A process reads the source once, so each call below stands for a new process.
    monkeypatch.setattr(cache, "_source_fingerprint", cache._source_fingerprint.__wrapped__)
    monkeypatch.setenv("FEMRETINA_CACHE", str(tmp_path))
    mesh_for(tiny())
    mesh_for(tiny())
    assert len(list(tmp_path.rglob("*.npz"))) == 1
    (sources / changed).write_text((sources / changed).read_text() + "# changed\n")
    mesh_for(tiny())
    assert len(list(tmp_path.rglob("*.npz"))) == 2
