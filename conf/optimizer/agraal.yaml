# The adaptive golden ratio algorithm, for exact gradients. Its stepsizes keep their ratio.
defaults: [/AGRAALRule@_here_, _self_]
name: agraal
display: {label: aGRAAL, color: "#0099BB", dashes: dashed}
tau1: ${preset:tau1,0.01}  # the first stepsize of x
tau2: ${preset:tau2,0.1}   # the first stepsize of y
phi: 1.5                   # above 1, and at most the golden ratio
grid:  # swept by search=grid
  tau1: [0.01, 0.05, 0.1, 0.5, 1]
  tau2: [0.01, 0.05, 0.1, 0.5, 1]
space:  # drawn from by trials=N
  tau1: tag(log,interval(1e-3,10))
  tau2: tag(log,interval(1e-3,10))
