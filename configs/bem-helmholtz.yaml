# Scattering of three plane waves by a sound-soft body, on one factorization.
matrix:
  type: bem
  equation: helmholtz
  sphere: {panels: 1620}  # or mesh: body.stl
  wavenumber: 3  # or 3+0.1j for damping, or a list to sweep
  # boundary: hard  # or impedance: 2+1j
  directions: [[0, 0, 1], [0, 1, 0], [1, 1, 0]]  # or a file; or sources, or normal_velocity
solve:
  rtol: 1e-8
output:
  solution: output/bem-helmholtz-x.npy
  report: output/bem-helmholtz-report.json
  field:
    points: [[0, 0, 2], [0, 0, -2]]
    file: output/bem-helmholtz-field.csv
  far_field:
    directions: [[0, 0, 1], [1, 0, 0], [0, 0, -1]]
    file: output/bem-helmholtz-far-field.csv
  # density: output/bem-helmholtz-density.vtu  # needs the mesh extra
