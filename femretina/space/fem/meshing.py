"""A scenario's mesh: a built-in one, or one that is made from the user's files."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from femretina.base.errors import InputError
from femretina.meshes.building.cache import cached_mesh
from femretina.meshes.depth import RetinaFrame
from femretina.meshes.eye_mesh import EyeMesh, TaggedMesh
from femretina.meshes.importing.axes import FileAxes
from femretina.meshes.retina_shape import RetinaShape
from femretina.scenario import Scenario
from femretina.space.fem.recipes import MeshRecipe
from femretina.space.retina_shapes import retina_shape

if TYPE_CHECKING:
    from femretina.meshes.preparing.record import Preparation
    from femretina.space.users_eye import UsersEye


class PreparedEye(NamedTuple):
    """A mesh of tetrahedra, the depths and directions in its retina, and how it was made."""

    mesh: EyeMesh
    frame: RetinaFrame
    preparation: "Preparation | None"  # None for a built-in eye


def prepare_eye(scenario: Scenario) -> PreparedEye:
    """Make the scenario's mesh, or take it from the cache, and give its warnings."""
    if scenario.eye.dish:  # its mesh is made in space/dish
        raise InputError(
            "a dish has no eye to mesh or save. Run it, and then see its mesh with "
            "`femretina show --view anatomy`"
        )
    recipe = recipe_for(scenario)
    builder = recipe.builder() if recipe else None
    if scenario.eye.mesh:
        mesh, frame, preparation = _users_eye(scenario).prepare(builder)
    else:
        assert builder is not None
        solid, frame = cached_mesh(builder)
        assert isinstance(solid, EyeMesh)
        mesh, preparation = solid, None
    if "normals" in (scenario.uncorrected or ()):
        frame = replace(frame, normal=frame.radial)
    return PreparedEye(mesh, frame, preparation)


def mesh_for(scenario: Scenario) -> tuple[EyeMesh, RetinaFrame]:
    """Return the scenario's mesh of tetrahedra, and the depths and directions in its retina."""
    return prepare_eye(scenario)[:2]


def recipe_for(scenario: Scenario) -> MeshRecipe | None:
    """Return the plan of the scenario's mesh, or None for a file's own elements.

    A user's eye is read and surveyed for this, unless the cache has it.
    """
    if not scenario.eye.mesh:
        return MeshRecipe(scenario)
    survey = _users_eye(scenario).survey()
    return MeshRecipe(scenario, survey=survey) if survey else None


def plan_for(scenario: Scenario) -> object:
    """Return the mesh's settings or its file without building it, and refuse too large a mesh."""
    recipe = recipe_for(scenario)
    return recipe.builder() if recipe else scenario.eye.mesh


def shape_for(scenario: Scenario, mesh: TaggedMesh) -> RetinaShape:
    """Return the shape of the retina. A rebuilt eye's is its survey's, whatever its elements."""
    survey = _users_eye(scenario).survey() if scenario.eye.mesh else None
    return survey.shape if survey else retina_shape(scenario, mesh)


def file_axes(scenario: Scenario) -> FileAxes:
    """Return where the eye lies in the user's files, as declared or found."""
    return _users_eye(scenario).axes if scenario.eye.mesh else FileAxes()


def is_rebuilt(scenario: Scenario) -> bool:
    """Return whether the mesh is made anew from the user's files, and is not their own elements."""
    return bool(scenario.eye.mesh and _users_eye(scenario).survey())


def mesh_rotation(axes: FileAxes) -> list[list[float]] | None:
    """Return the matrix R that takes a file's point x to R (x - centre), or None if R is I."""
    if axes == FileAxes():
        return None
    rotation = axes.rotation().round(12) + 0  # adding 0 turns -0.0 into 0.0
    return None if np.array_equal(rotation, np.eye(3)) else rotation.tolist()


def _users_eye(scenario: Scenario) -> "UsersEye":
    from femretina.space.users_eye import UsersEye  # its checks import much of SciPy

    return UsersEye(scenario)
