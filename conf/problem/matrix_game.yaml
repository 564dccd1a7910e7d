# A zero-sum game between two mixed strategies.
defaults: [/MatrixGame@_here_, _self_]
name: matrix_game
display: {label: Matrix game, metrics: {gap: duality gap}}
steps: 5000
n: 50  # the strategies of each player
presets: {tau1: 0.3, tau2: 0.3, lr: 0.001, p: 1, beta: 0.5, q: 1, gamma: 0.5, l: 0.5, mu: 0.5, max_inner: 10}
