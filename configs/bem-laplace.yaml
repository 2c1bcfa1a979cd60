# The charge on a conductor, and its capacitance.
matrix:
  type: bem
  equation: laplace
  sphere: {panels: 2000}  # or mesh: body.stl
  # max_edge: 0.05  # cuts longer panels
  potential: 1
output:
  solution: output/bem-laplace-x.npy
  report: output/bem-laplace-report.json
  field:
    points: [[0, 0, 2], [0, 0, 4]]
    file: output/bem-laplace-potential.csv
  # density: output/bem-laplace-density.vtu  # needs the mesh extra
