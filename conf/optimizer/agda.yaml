# Alternating gradient descent ascent: Algorithm 1.
defaults: [/AGDARule@_here_, _self_]
name: agda
display: {label: AGDA, color: "#0072B2"}
tau1: ${preset:tau1,0.01}  # the stepsize of x
tau2: ${preset:tau2,0.1}   # the stepsize of y
order: ${preset:order,x_first}  # x_first, y_first or simultaneous
grid:  # swept by search=grid
  tau1: [0.01, 0.05, 0.1, 0.5, 1]
  tau2: [0.01, 0.05, 0.1, 0.5, 1]
space:  # drawn from by trials=N
  tau1: tag(log,interval(1e-3,10))
  tau2: tag(log,interval(1e-3,10))
