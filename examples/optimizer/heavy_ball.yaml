_target_: heavy_ball.HeavyBall
name: heavy_ball
tau1: ${preset:tau1,0.01}  # the problem's default stepsize, if it has one
tau2: ${preset:tau2,0.1}
momentum: -0.2
order: ${preset:order,x_first}
grid:                      # swept by search=grid
  tau1: [0.01, 0.05, 0.1, 0.5, 1]
  tau2: [0.01, 0.05, 0.1, 0.5, 1]
space:                     # drawn from by trials=N, and in the arena
  tau1: tag(log,interval(1e-3,10))
  tau2: tag(log,interval(1e-3,10))
  momentum: interval(-0.9,0.9)
