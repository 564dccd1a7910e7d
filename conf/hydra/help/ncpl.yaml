app_name: ncpl
header: Train one run, or a sweep with -m. Once installed, "ncpl train" is "python train.py".
footer: Hydra's own flags are under --hydra-help; --cfg job --resolve shows the values of a run.
template: |
  ${hydra.help.header}

    python train.py problem=wgan_linear optimizer=smoothed_agda seed=7
    python train.py -m optimizer=agda optimizer.tau1=0.01,0.1 optimizer.tau2=0.1,0.5 seeds=five
    python train.py -m experiment=paper

  == Groups (group=option; --config-dir FOLDER adds your own) ==

  $APP_CONFIG_GROUPS
  == Common keys (key=value) ==

  seed, steps, store, recompute, search=grid, trials=64, confirm=fresh, wandb.mode,
  hardware.workers, optimizer.<hyperparameter>, problem.<setting>

  ${hydra.help.footer}
