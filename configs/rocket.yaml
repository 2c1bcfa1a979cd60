# The monostatic radar cross section of a metal body, from its nose to its tail.
cross_section:
  mesh: rocket.obj
  unit: mm
  hertz: [0.8e9, 1.2e9]
  theta: {start: 0, stop: 180, count: 181}
  phi: 0
  polarization: theta  # the electric field lies in the plane of the axis
output:
  table: output/rocket.csv
  report: output/rocket-report.json
  # plot: output/rocket.png  # needs Matplotlib
