# A zero-sum game between two mixed strategies.
defaults: [/MatrixGame@_here_, _self_]
name: matrix_game
display: {label: Matrix game, metrics: {gap: duality gap}}
steps: 5000
n: 50  # the strategies of each player
presets:  # l and mu are nominal
  tau1: 0.3
  tau2: 0.3
  x_exponentiated: 3
  y_exponentiated: 3
  p: 1
  beta: 0.5
  l: 0.5
  mu: 0.5
  max_inner: 10
  tiada: {tau1: 1, tau2: 1}
