"""Another code's boundary-element matrix: wave forces on a floating cylinder, from Capytaine."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptive_hss as hss


@pytest.mark.skipif(sys.version_info >= (3, 15), reason="Capytaine does not install here")
def test_capytaine_gets_its_own_solution(tmp_path, monkeypatch):
    monkeypatch.setenv("CAPYTAINE_CACHE_DIR", str(tmp_path))
    import capytaine as cpt

    hull = cpt.mesh_horizontal_cylinder(length=30, radius=1, resolution=(2, 24, 90)).immersed_part()
    body = cpt.FloatingBody(hull, dofs=cpt.rigid_body_dofs(rotation_center=(0, 0, 0)))
    problem = cpt.DiffractionProblem(body=body, omega=1.0, wave_direction=0.5)
    green = cpt.LiangWuNoblesseGF()  # needs no tabulation
    results = []

    def hss_solver(K, b):
        results.append(
            hss.solve(K, b, 1e-10, compression_rtol=1e-6, points=hull.faces_centers, rng=0)
        )
        return results[-1].x

    own = cpt.BEMSolver(green_function=green).solve(problem)
    engine = cpt.DefaultMatrixEngine(green_function=green, linear_solver=hss_solver)
    ours = cpt.BEMSolver(engine=engine).solve(problem)

    assert np.linalg.norm(ours.sources - own.sources) < 1e-8 * np.linalg.norm(own.sources)
    assert_allclose(ours.forces["Heave"], own.forces["Heave"], rtol=1e-8)
    (result,) = results
    assert result.H.nbytes < 0.5 * 16 * hull.nb_faces**2
