# Ordinary kriging: fit values at some points, and predict at others, with variances.
matrix:
  type: kernel
  points: [[0, 0], [1, 0], [0, 1], [1, 1], [0.5, 0.4], [0.2, 0.7]]  # or points: points.csv
  kernel: matern        # or thin-plate, with a polynomial_degree of 1
  length_scale: 0.8
  shift: 1e-4           # the variance of the noise
  polynomial_degree: 0  # an unknown mean; leave it out for a mean of zero
rhs: [10.2, 11.9, 9.6, 11.1, 10.9, 10.1]  # or rhs: values.csv
output:
  prediction:
    points: [[0.5, 0.5], [2, 2]]
    variance: true
    file: output/prediction.csv  # the mean and the variance of each point
  report: output/prediction-report.json
