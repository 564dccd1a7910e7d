"""The W&B dashboard's sections for Figures 1 to 7."""

from dataclasses import replace

from ncpl.store import Run
from ncpl.tracking.sections import Section, sections_of

_NORMS = {"grad_x_norm": True, "grad_y_norm": True}
_DISTANCE = {"distance": True}
_PLAIN, _ADAPTIVE = ["agda", "smoothed_agda"], ["adam", "rmsprop"]
_STEPSIZES = {"optimizer.tau1": True, "optimizer.tau2": True}
_MOMENTS = {"optimizer.lr": True, "optimizer.beta1": False, "optimizer.beta2": False}


def dashboard(runs: list[Run], protocol: str) -> tuple[str, list[Section]]:
    """Return a title, and a section for each figure and each problem of the runs.

    Runs that are all of other problems get no figures.
    """
    figures = [replace(s, titles={"distance": "squared distance"}) for s in _figures(protocol)]
    problems = {problem for section in figures for problem in section.where["problem_name"]}
    if runs and not any(run.problem in problems for run in runs):
        return "ncpl runs", sections_of(runs)
    return f"ncpl figures under the {protocol} protocol", figures + sections_of(runs)


def _figures(protocol: str) -> list[Section]:
    """Return a section for each of the paper's figures, under one protocol."""

    def runs_of(problem: str) -> dict[str, list[str]]:
        return {"problem_name": [problem], "protocol_name": [protocol], "held_out": ["no"]}

    def stated(problem: str) -> dict[str, list[str]]:
        changes = ["none", "problem.batch_size"]  # Figure 3 has a panel for each batch size.
        return runs_of(problem) | {"as_stated": ["yes"], "problem_changes": changes}

    def grid(problem: str, methods: list[str]) -> dict[str, list[str]]:
        return runs_of(problem) | {"in_grid": ["yes"], "method": methods}

    linear, neural = "wgan_linear", "wgan_neural"
    # The text states no setting for Figure 2.
    second = grid(neural, _PLAIN + _ADAPTIVE) if protocol == "text" else stated(neural)
    return [
        Section("Figure 1: linear WGAN", stated(linear), _NORMS | _DISTANCE),
        Section("Figure 2: neural WGAN", second, _NORMS | _DISTANCE),
        Section("Figure 3: robust regression", stated("robust_regression"), _NORMS),
        Section("Figure 4: linear WGAN, stepsizes", grid(linear, _PLAIN), _DISTANCE, _STEPSIZES),
        Section(
            "Figure 5: linear WGAN, Adam and RMSprop", grid(linear, _ADAPTIVE), _DISTANCE, _MOMENTS
        ),
        Section("Figure 6: neural WGAN, stepsizes", grid(neural, _PLAIN), _DISTANCE, _STEPSIZES),
        Section(
            "Figure 7: neural WGAN, Adam and RMSprop", grid(neural, _ADAPTIVE), _DISTANCE, _MOMENTS
        ),
    ]
