# Where smoothing x rescues AGDA from a cycle, and where only smoothing both players does.
# Each seed is one start.
common:
  optimizer: agda,smoothed_agda,ds_gda
grids:
  forsaken: {problem: forsaken, seed: "range(16)"}
  coupled_quartic: {problem: coupled_quartic, seed: "range(12)", rows: 10000}  # Its cycles are fast.
  dirac_gan: {problem: dirac_gan, problem.gamma: [0, 0.3], seeds: five}
