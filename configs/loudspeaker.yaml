# The sound of a sealed box whose cone moves at 1 mm/s, heard from three sides at 1 m.
frequency_response:
  mesh: loudspeaker.obj  # it has the groups cone and cabinet
  unit: mm
  hertz: {start: 50, stop: 2000, count: 25, spacing: log}
  velocity: {cone: 1e-3}
  along: {cone: [1, 0, 0]}  # as a rigid piston, rather than along each normal
  points: [[1, 0, 0], [0, 1, 0], [-1, 0, 0]]  # in metres, as are all other lengths
output:
  table: output/loudspeaker.csv
  report: output/loudspeaker-report.json
  # plot: output/loudspeaker.png  # needs Matplotlib
