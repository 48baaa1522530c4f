"""A plan's circuits, added to the file that the instance was imported from."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from gridwright.problems.exchange.files import confined_to, refusal
from gridwright.problems.exchange.formats import Exported, ExportRequest, Format, accept_differences
from gridwright.problems.expansion.exporters import cgmes, comparison, matpower, psse, pypsa, ucte
from gridwright.problems.expansion.exporters.works import Works, works_of
from gridwright.problems.expansion.importers import formats
from gridwright.problems.expansion.importers.parameters import ImportParameters
from gridwright.problems.expansion.importers.tabulation import Tabulation
from gridwright.problems.expansion.instance import Instance, Plan
from gridwright.problems.wording import counted
from gridwright.tables import Findings, InputError

_WRITERS: dict[Format, Callable[[Works], bytes]] = {
    formats.RAW: psse.write,
    formats.CGMES: cgmes.write,
    formats.UCTE: ucte.write,
    formats.NETCDF: pypsa.write,
    formats.PYPSA_FOLDER: pypsa.write,
    formats.MATPOWER: matpower.write,
}
_PARAMETERS = ImportParameters(cost_segments=1, snapshots=0)


def export_file(
    instance: Instance, plan: Plan, request: ExportRequest, findings: Findings
) -> Exported:
    path = request.into
    source_format = formats.format_of(path)
    if source_format not in _WRITERS:
        names = ", ".join(known.name for known in _WRITERS)
        raise refusal(path, f"it is {source_format.name}; a plan can be added only to {names}")
    before = _read(path)
    differences = comparison.differences(request.given, before)
    warnings = accept_differences(path, differences, is_allowed=request.allows_differences)
    warnings += [
        f"an edit of the run is not written, so the file differs from the plan's network: {found}"
        for found in comparison.differences(request.changed, before)
        if found not in differences
    ]
    warnings += comparison.edits(request.changed, before)
    works = works_of(instance, plan, request, before)
    content = _WRITERS[source_format](works)

    with tempfile.TemporaryDirectory() as folder, confined_to(Path(folder)):
        copy = Path(folder, "the output")
        copy.write_bytes(content)
        try:
            comparison.check_output(works, before, _read(copy))
        except InputError as error:
            raise refusal(
                path, f"the plan cannot be added, so nothing is written. {error}"
            ) from None
    for warning in dict.fromkeys(warnings + works.warnings):
        findings.warn(warning, path.name)
    summary = counted(sum(addition.count for addition in works.additions), "new circuit")
    if works.removals:
        summary += f", and {counted(len(works.removals), 'replaced circuit')} out of service"
    return Exported(content, summary)


def _read(path: Path) -> Tabulation:
    return Tabulation(formats.READERS[formats.format_of(path)](path), _PARAMETERS)
