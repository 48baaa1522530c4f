"""Where an instance came from, and what reading it found."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gridwright.tables import Finding, Findings, ReadOptions
from gridwright.tables.findings import Origin


@dataclass(frozen=True)
class Provenance:
    """It travels with an instance into the store and into every result.

    So a process that has only the instance's message gives the same warnings, at the same files
    and lines, as the one that read the files.
    """

    name: str = ""
    """A file's, folder's or stored instance's name, or "example:NAME"."""
    warnings: tuple[Finding, ...] = ()
    """What reading the files found, and the notes of an import."""
    options: ReadOptions = field(default_factory=ReadOptions)
    """The encoding, decimal mark and order in dates that the user chose."""
    tables: Mapping[str, Origin] = field(default_factory=dict, repr=False)
    """Each table's file or sheet, and the line of each of its rows."""
    settings: Mapping[str, tuple[str, int | None]] = field(default_factory=dict, repr=False)
    """Each setting's file or sheet, and its line."""

    @classmethod
    def of(cls, findings: Findings) -> "Provenance":
        """What a reader has left in its findings."""
        return cls(
            findings.name,
            tuple(findings.warnings),
            findings.options,
            dict(findings.origins),
            dict(findings.setting_origins),
        )

    def findings(self) -> Findings:
        """The reverse of `of`, for tables that were accepted then."""
        findings = Findings(
            origins=dict(self.tables),
            setting_origins=dict(self.settings),
            name=self.name,
            options=self.options,
            is_stored=True,
        )
        findings.adopt(self.warnings)
        return findings
