defaults:
  - Config
  - _self_
  - problem: wgan_linear
  - optimizer: smoothed_agda
  - protocol: code
  - seeds: one
  - hardware: cpu
  - experiment: null
  - override hydra/sweeper: ncpl
  - override hydra/launcher: ncpl
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: null            # one run's seed; it wins over the seeds group
steps: ${oc.select:problem.steps,1000}
gradient_calls: null  # a budget in place of steps, so that methods compare at equal cost
epochs: null          # a budget in passes over the examples of a finite sum
sampling: shuffled    # of a finite sum: shuffled, for each of a step's batches apart; stream, for all together; or replacement
rows: ${preset:rows,2000}  # about how many steps a history keeps
eval_every: null      # a number of steps, or epoch: evenly spaced rows in place of those
score_at: tail        # tail scores the last tenth of a run, and best its best row
timed: false          # true records the seconds of a run's own steps
diverge_above: 1e12   # a gradient norm above this, or not finite, ends a run as diverged
stationarity: false   # also measure the gradients of f and of the primal function at the end
instance: none        # shifted: each seed moves the problem's origin; rotated: and turns its axes. See docs/arena.md

search: none          # none, grid, unless_stated, sobol, refine or halving; see docs/search.md
trials: null          # how many settings to draw, from the command's intervals or the optimizer's space
confirm: null         # a seeds option on which to run each method's best setting again
refine:               # for search=refine; seed, repeats and store_winners hold for search=halving too
  seed: 0             # of the search's own draws
  repeats: 1          # independent searches
  ladder: null        # [easiest, hardest] tunes for reaching such targets soon; null, for the final score
  held_out: null      # a seeds option on which each winner is scored again
  store_winners: true # false leaves the winners in the table of trials, and makes no runs of them
  arena: null         # experiment=arena sets it to the version of its rules
  own_seeds: false    # true gives each repeated search tuning seeds of its own
  axis: log           # of the gradient calls, along which a ladder's area is taken: log or linear

store: outputs/store
recompute: false      # true runs finished jobs again
keep_state: auto      # keep what a longer run needs to go on from this one: true, false, or auto if it was costly
max_jobs: 100000      # larger sweeps are refused

wandb:                # WANDB_MODE, WANDB_PROJECT and WANDB_ENTITY replace these defaults.
  mode: ${wandb_env:MODE,offline}  # offline, online or disabled
  project: ${wandb_env:PROJECT,ncpl}
  entity: ${wandb_env:ENTITY,null}
  live: 8             # online, the most runs that show their curves while they train
  points: 100         # rows in W&B's charts; the whole history goes along as a file
  tags: []

hydra:                # The store is the record, so Hydra keeps no folders of its own.
  output_subdir: null
  callbacks:
    ncpl:
      _target_: hydra_plugins.ncpl_plugins.callback.SweepStart
  run:
    dir: .
  sweep:
    dir: ${store}/hydra
    subdir: .
