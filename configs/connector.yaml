# The capacitances among four pins and a shield, over the ground plane of a board.
capacitance:
  mesh: connector.obj  # each of its groups is a conductor
  unit: mm
  max_edge: 0.3e-3     # in metres
  planes: {z: ground}
  permittivity: 3.2    # of the plastic that fills the space
output:
  table: output/connector.csv
  report: output/connector-report.json
