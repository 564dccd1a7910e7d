# Fast extragradient, for exact gradients. Its theory takes both stepsizes as 1/L.
defaults: [/FEGRule@_here_, _self_]
name: feg
display: {label: FEG, color: "#BB5566", dashes: dashdot}
tau1: ${preset:tau1,0.01}  # the stepsize of x
tau2: ${preset:tau2,0.1}   # the stepsize of y
rho: ${preset:rho,0}       # the field's comonotonicity; below 0 where it is not monotone
grid:  # swept by search=grid
  tau1: [0.01, 0.05, 0.1, 0.5, 1]
  tau2: [0.01, 0.05, 0.1, 0.5, 1]
space:  # drawn from by trials=N
  tau1: tag(log,interval(1e-3,10))
  tau2: tag(log,interval(1e-3,10))
