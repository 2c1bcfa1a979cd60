# Sound off a rigid sphere, by the paper's adaptive sampling: watch the sample grow.
matrix:
  type: bem
  equation: helmholtz
  sphere: {panels: 5120}
  wavenumber: 5
  boundary: hard
compression:
  strategy: incrementing  # without these three keys, it would draw no sample at all
  d0: 64
  dd: 96
  rtol: 1e-3
solve:
  rtol: 1e-8
output:
  solution: output/scattering-x.npy
  report: output/scattering-report.json
  far_field:
    directions: [[0, 0, 1], [1, 0, 0], [0, 0, -1]]
    file: output/scattering-far-field.csv
