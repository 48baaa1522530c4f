"""Write each problem's column reference from its proto file; with --check, fail if it is stale."""

import importlib
import sys
from pathlib import Path

from gridwright import problems
from gridwright.tables import format_cell
from gridwright.tables.comments import comment
from gridwright.tables.schema import Column, schema_of

ROOT = Path(__file__).resolve().parent.parent
KINDS = {str: "text", float: "number", int: "whole number", bool: "flag"}
PAGES = {f"problems/{name}": (name, "Instance", "Plan") for name in problems.NAMES}
PAGES["scoring"] = ("scoring", "Data")


def meaning(field: object) -> str:
    return comment(field).replace("|", "\\|")


def allowed(column: Column) -> str:
    rule = column.rule
    parts = [", ".join(f"`{choice}`" for choice in rule.choices) or KINDS[column.type]]
    if rule.format and not column.is_map:
        parts = [rule.format.replace("_", " ")]
    for name, sign in (("min", "≥"), ("above", ">"), ("max", "≤")):
        if rule.HasField(name):
            parts.append(f"{sign} {format_cell(getattr(rule, name))}")
    return " ".join([*parts, *([f"from `{rule.refers_to}`"] if rule.refers_to else [])])


def reference(message_type: type) -> list[str]:
    schema, lines = schema_of(message_type), []
    for field in sorted(message_type.DESCRIPTOR.fields, key=lambda field: field.name == "settings"):
        if (rule := schema.files.get(field.name)) is not None:
            names = ", ".join(f"`{name}`" for name in rule.names)
            about = meaning(field)
            lines += [f"**{names}** (optional, one of them, up to {rule.max_mb} MB). {about}", ""]
            continue
        if field.message_type.file != field.file:  # Its own problem describes it.
            continue
        table = schema.tables.get(field.name)
        title = f"**`{field.name}.csv`**"
        if table:
            is_needed = table.required or table.is_expected or not schema.settings
            about = meaning(field)
            lines += [f"{title}{'' if is_needed else ' (optional)'}. {about}", ""]
        else:
            lines += [f"{title} (optional) has the columns `key` and `value`.", ""]
        lines += [
            f"| {'column' if table else 'setting'} | allowed | blank | meaning |",
            "|---" * 4 + "|",
        ]
        for column in (table.columns if table else schema.settings).values():
            default = column.rule.default
            blank = "refused" if column.rule.required else f"`{default}`" if default else ""
            name = "any other" if column.is_map else f"`{column.name}`"
            about = meaning(field.message_type.fields_by_name[column.name])
            lines.append(f"| {name} | {allowed(column)} | {blank} | {about} |")
        lines.append("")
    return lines


def main() -> None:
    stale = []
    for page, (name, *suffixes) in PAGES.items():
        module = importlib.import_module(f"gridwright.v1.{name}_pb2")
        lines = [
            line
            for suffix in suffixes
            for line in reference(getattr(module, name.capitalize() + suffix))
        ]
        path = ROOT / "docs" / f"{page}.md"
        before, _, rest = path.read_text(encoding="utf-8").partition("<!-- columns -->\n")
        after = rest.partition("<!-- end -->")[2]
        text = "\n".join([f"{before}<!-- columns -->", *lines, f"<!-- end -->{after}"])
        if text != path.read_text(encoding="utf-8"):
            stale.append(page)
            if "--check" not in sys.argv:
                path.write_text(text, encoding="utf-8")
    if stale and "--check" in sys.argv:
        sys.exit(f"The column reference is out of date; run `make proto`: {', '.join(stale)}")


if __name__ == "__main__":
    main()
