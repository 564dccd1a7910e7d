# Multi-GDA's loop with a few stochastic ascent steps.
defaults: [/MultiGDARule@_here_, _self_]
name: alset
display: {label: ALSET, color: "#AA4499", dashes: dotted}
tau1: ${preset:tau1,0.01}  # the stepsize of x
tau2: ${preset:tau2,0.1}   # the stepsize of y
y_steps: 2
grid:  # swept by search=grid
  tau1: [0.01, 0.05, 0.1, 0.5, 1]
  tau2: [0.01, 0.05, 0.1, 0.5, 1]
space:  # drawn from by trials=N
  tau1: tag(log,interval(1e-3,10))
  tau2: tag(log,interval(1e-3,10))
