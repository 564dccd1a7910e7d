# TiAda, whose stepsizes adapt to both players' gradients.
defaults: [/TiAdaRule@_here_, _self_]
name: tiada
display: {label: TiAda, color: "#DDCC77", dashes: dashdot}
tau1: ${preset:tau1,0.01}  # the stepsize of x
tau2: ${preset:tau2,0.1}   # the stepsize of y
alpha: 0.6
beta: 0.4
per_coordinate: false  # true keeps a sum for each coordinate, as the authors' experiments do
grid:  # swept by search=grid
  tau1: [0.01, 0.05, 0.1, 0.5, 1]
  tau2: [0.01, 0.05, 0.1, 0.5, 1]
space:  # drawn from by trials=N
  tau1: tag(log,interval(1e-2,100))
  tau2: tag(log,interval(1e-2,100))
