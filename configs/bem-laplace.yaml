# The charge on a conductor, and its capacitance.
matrix:
  type: bem
  equation: laplace
  sphere: {panels: 2000}  # or mesh: body.stl
  # max_edge: 0.05  # cuts longer panels
  # edge_per_gap: 1  # cuts those that are longer than their distance from another body
  potential: 1
output:
  solution: output/bem-laplace-x.npy
  report: output/bem-laplace-report.json
  field:
    points: [[0, 0, 2], [0, 0, 4]]
    file: output/bem-laplace-potential.csv
  # density: output/bem-laplace-density.vtu  # needs the mesh extra
