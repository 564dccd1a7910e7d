_target_: benchmarks.users_problems.Conv
name: conv
examples: 59000
dropout: 0.0
