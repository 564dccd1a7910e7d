"""A claim, the evidence on it, and its verdict."""

from dataclasses import dataclass

from ncpl.report.verdicts import Estimate
from ncpl.store import Run


@dataclass(frozen=True)
class Finding:
    """One claim under one protocol. The claim is that the effect exceeds ``threshold``."""

    claim: str
    source: str
    protocol: str
    measure: str
    estimate: Estimate
    threshold: float
    runs: tuple[Run, ...] = ()
    #: True where the result follows from how the runs are set up, so that it only checks them.
    check: bool = False
    #: A caveat, shown beside the claim.
    note: str = ""

    @property
    def verdict(self) -> str:
        return self.estimate.verdict(self.threshold)
