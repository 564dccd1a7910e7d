# Table 1 for the single-loop methods: the cost of reaching a given accuracy, against kappa.
# A step on a quadratic is linear, so a short run's summary gives the exact rate.
grids:
  rates_theorem:
    problem: quadratic
    problem.kappa: 2,8,32,128,512,2048,8192
    optimizer: gda,agda,smoothed_agda
    optimizer.stepsizes: theorem
    steps: 10
  rates_tuned_agda:  # 96 settings
    <<: &tuned {problem: [quadratic, separating], problem.kappa: [4, 16, 64, 256, 1024], steps: 10}
    optimizer: agda
    optimizer.tau1: [0.7, 0.5, 0.35, 0.25, 0.18, 0.125, 0.088, 0.0625, 0.044, 0.03125, 0.022, 0.015625,
                     0.011, 0.0078125, 0.0055, 0.00390625, 0.0028, 0.001953125, 0.0014, 0.0009765625,
                     0.00069, 0.00048828125, 0.00035, 0.000244140625]
    optimizer.tau2: 1,1.5,1.75,1.9
  rates_tuned_smoothed:  # 96 settings
    <<: *tuned
    optimizer: smoothed_agda
    optimizer.tau1: 0.5,1
    optimizer.tau2: 1.5
    optimizer.p: 1.015625,1.0625,1.25,2
    optimizer.beta: &halvings 0.5,0.25,0.125,0.0625,0.03125,0.015625,0.0078125,0.00390625,0.001953125,0.0009765625,0.00048828125,0.000244140625
  rates_tuned_rivals:  # 24 settings a method
    <<: *tuned
    optimizer: gda,multi_gda
    optimizer.tau1: *halvings
    optimizer.tau2: 1,1.5
