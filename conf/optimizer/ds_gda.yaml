# Doubly smoothed GDA: Smoothed-AGDA with a pull on y too.
defaults: [/DoublySmoothedRule@_here_, _self_]
name: ds_gda
display: {label: DS-GDA, color: "#994455", dashes: solid}
tau1: ${preset:tau1,0.01}  # the stepsize of x
tau2: ${preset:tau2,0.1}   # the stepsize of y
p: ${preset:p,10}          # the pull of x towards z
beta: ${preset:beta,0.9}   # how fast z follows x
q: ${preset:q,1}           # the pull of y towards v
gamma: ${preset:gamma,0.9}  # how fast v follows y
order: ${preset:order,x_first}  # x_first, y_first or simultaneous
grid:  # swept by search=grid
  tau1: [0.01, 0.05, 0.1, 0.5, 1]
  tau2: [0.01, 0.05, 0.1, 0.5, 1]
space:  # drawn from by trials=N
  tau1: tag(log,interval(1e-3,10))
  tau2: tag(log,interval(1e-3,10))
  p: tag(log,interval(0.1,10))
  beta: tag(log,interval(0.01,1))
  q: tag(log,interval(0.1,10))
  gamma: tag(log,interval(0.01,1))
