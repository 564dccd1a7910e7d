"""The tables of claims and ablations."""

from collections.abc import Iterable

import pandas as pd

from ncpl.paper.ablations import Ablation
from ncpl.paper.experiments import METHODS, PROTOCOLS
from ncpl.paper.finding import Finding
from ncpl.report import names
from ncpl.report.tables import Table
from ncpl.report.verdicts import Estimate


def _numbers(estimate: Estimate) -> dict[str, float]:
    return {
        "effect": estimate.effect,
        "low": estimate.low,
        "high": estimate.high,
        "count": estimate.count,
        "diverged_first": estimate.diverged[0],
        "diverged_second": estimate.diverged[1],
    }


def evidence(estimate: Estimate) -> str:
    """Write an effect, with the diverged seeds of each side if there are any."""
    first, second = estimate.diverged
    lost = f"; diverged {first} vs {second} of {estimate.count}" if first or second else ""
    return f"{estimate}{lost}"


def claims_table(findings: list[Finding]) -> Table:
    """One data row for each claim and protocol; one text row for each claim."""
    data = []
    text: dict[str, dict[str, str]] = {}
    for f in findings:
        about = {"claim": f.claim, "source": f.source, "measure": f.measure}
        judged = {"protocol": f.protocol, "verdict": f.verdict, "threshold": f.threshold}
        data.append(about | judged | _numbers(f.estimate))
        row = text.setdefault(f.claim, about | dict.fromkeys(PROTOCOLS, ""))
        for protocol in PROTOCOLS if f.protocol == "either" else [f.protocol]:
            row[protocol] = (
                f"{f.verdict}: {evidence(f.estimate)}" if f.estimate.count else f.verdict
            )
    headings = {protocol: f"protocol={protocol}" for protocol in PROTOCOLS}
    return Table(pd.DataFrame(data), pd.DataFrame(text.values()).rename(columns=headings))


def ablations_table(ablations: Iterable[Ablation]) -> Table:
    """One data row for each estimate; one text row for each change."""
    data, text = [], []
    for row in ablations:
        about = {"problem": row.problem, "change": row.change}
        estimates = {
            f"gain of {names.method_name(m)}": row.gains.get(m, Estimate()) for m in METHODS
        }
        estimates["lead of Smoothed-AGDA over AGDA"] = row.lead
        data += [
            about | {"measure": name} | _numbers(e) for name, e in estimates.items() if e.count
        ]
        matters = ", ".join(map(names.method_name, row.matters)) or (
            "none clearly" if row.gains else ""
        )
        matters = "all four" if len(row.matters) == len(METHODS) else matters
        seeds = {"seeds": row.lead.count, "matters for": matters}
        text.append(about | seeds | {name: evidence(e) for name, e in estimates.items()})
    return Table(pd.DataFrame(data), pd.DataFrame(text))
