"""From the keys of a geometry to a mesh."""

from ..problems import bem
from .config.geometry import Geometry
from .display import Display
from .inputs import Inputs


def build_mesh(spec: Geometry, section: str, inputs: Inputs, display: Display) -> bem.Mesh:
    if spec.sphere:
        mesh = bem.sphere_mesh(**spec.sphere.given())
    else:
        assert spec.mesh is not None
        mesh = bem.read_mesh(spec.mesh, spec.mesh_tolerance, unit=spec.unit)
        inputs.note_mesh(f"{section}.mesh", spec.mesh, mesh)
    if spec.max_edge or spec.edge_per_gap or spec.edge_per_thickness:
        panels = len(mesh)
        mesh = mesh.refined(
            spec.max_edge,
            box=spec.max_edge_box,
            edge_per_gap=spec.edge_per_gap,
            edge_per_thickness=spec.edge_per_thickness,
        )
        display.note(
            f"refined the mesh to {len(mesh):,} panels"
            if len(mesh) > panels
            else "no panel needs refining; max_edge is in metres, whatever the file's unit"
        )
    return mesh
