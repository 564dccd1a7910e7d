_target_: benchmarks.users_problems.Perturbed
name: perturbed
examples: 50000
