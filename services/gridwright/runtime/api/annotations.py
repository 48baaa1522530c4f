"""The limits on names and labels, which instances and jobs share."""

from collections.abc import Mapping

from gridwright.tables import InputError

_MAX_TEXT_LENGTH, _MAX_LABELS = 200, 20


def check_annotations(labels: Mapping[str, str], name: str = "") -> None:
    texts = [name, *labels, *labels.values()]
    if max(map(len, texts)) > _MAX_TEXT_LENGTH or len(labels) > _MAX_LABELS:
        raise InputError(
            f"a name or label may have {_MAX_TEXT_LENGTH} characters, "
            f"and there may be {_MAX_LABELS} labels"
        )
