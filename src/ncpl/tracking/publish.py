"""The W&B dashboard as code.

It is a W&B report, because only a report lets each section filter its own runs.
"""

import importlib.util
import re
from typing import Any

from ncpl.errors import InputError
from ncpl.tracking import client
from ncpl.tracking.destination import Destination
from ncpl.tracking.sections import Section


def publish(project: str, title: str, sections: list[Section], dry_run: bool = False) -> str:
    """Save a new report and return its address. A dry run returns its JSON, with no network."""
    to = Destination.online(project)
    report = _report(to, title, sections)
    if dry_run:
        return str(report._to_model().model_dump_json(by_alias=True, exclude_none=True, indent=1))
    with client.session():
        report.entity = client.entity_of(to)
        with client.explained("save the dashboard to"):
            return str(report.save().url)


def _report(to: Destination, title: str, sections: list[Section]) -> Any:
    if importlib.util.find_spec("wandb_workspaces") is None:
        raise InputError("The dashboard needs wandb-workspaces: pip install wandb-workspaces.")
    import wandb_workspaces.reports.v2 as wr

    blocks: list[Any] = []
    for section in sections:
        filters = [
            f"Config('{key}') in [{', '.join(map(_literal, values))}]"
            for key, values in section.where.items()
        ]
        filters.append("Config('superseded') != 'yes'")
        # No project is named here: the library would look it up, even in a dry run.
        runs = wr.Runset(name=section.title, filters=" and ".join(filters), groupby=["group"])
        blocks += [wr.H2(section.title), wr.PanelGrid(runsets=[runs], panels=_panels(section))]
    return wr.Report(
        entity=to.entity or "", project=to.project, title=title, blocks=blocks, width="fluid"
    )


def _literal(text: str) -> str:
    """Escape all but letters: the library rewrites = and < in a filter, even within quotes."""
    escaped = re.sub(r"\W", lambda match: f"\\U{ord(match[0]):08x}", text)
    return f"'{escaped}'"


def _panels(section: Section) -> list[Any]:
    import wandb_workspaces.reports.v2 as wr

    panels = [
        wr.LinePlot(
            title=section.titles.get(curve, curve),
            x="Step",
            y=[curve],
            log_y=log,
            groupby_aggfunc="mean",
            groupby_rangefunc="minmax",
            max_runs_to_show=70,
        )
        for curve, log in section.curves.items()
    ]
    if section.axes:
        column = wr.ParallelCoordinatesPlotColumn
        columns = [
            column(wr.Config("method")),
            *(column(wr.Config(key), log=log) for key, log in section.axes.items()),
            column(wr.SummaryMetric("score")),
        ]
        panels.append(wr.ParallelCoordinatesPlot(columns=columns, title="The grid"))
    if section.pictures:
        panels.append(wr.MediaBrowser(media_keys=["picture"]))
    return panels
