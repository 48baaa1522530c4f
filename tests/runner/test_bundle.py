"""Plugins as archives: what is packed, and what is refused."""

import io
import stat
import zipfile

import pytest

from gridwright import InputError
from gridwright.runner import bundle
from tests.support.puppet import write_puppet


def archive_of(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members:
            archive.writestr(name, content)
    return buffer.getvalue()


def project(folder, dependencies=(), entry_point="mine.puppet_1_0_0:puppet"):
    (folder / "src" / "mine").mkdir(parents=True)
    write_puppet(folder / "src" / "mine")
    (folder / "pyproject.toml").write_text(
        f"[project]\ndependencies = {list(dependencies)}\n"
        f'[project.entry-points."gridwright.algorithms"]\n"expansion.puppet" = "{entry_point}"\n'
    )
    return folder


def declared(path, tmp_path):
    return bundle.declare(bundle.unpack(bundle.pack(path), tmp_path / "unpacked"))


def test_a_folder_packs_to_the_same_bytes_without_its_secrets_and_caches(tmp_path):
    folder = project(tmp_path / "project", ["numpy>=1"])
    first = bundle.pack(folder)
    (folder / "src" / "mine" / ".env").write_text("TOKEN=1")
    (folder / "src" / "mine" / "__pycache__").mkdir()
    (folder / "src" / "mine" / "__pycache__" / "x.pyc").write_text("")
    assert bundle.pack(folder) == first
    (info,) = declared(folder, tmp_path)
    assert (info.name, info.plugin_hash) == ("puppet", bundle.hash_of(first))


def link():
    member = zipfile.ZipInfo("link")
    member.external_attr = (stat.S_IFLNK | 0o777) << 16
    return member


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([("../outside.py", "")], "outside its folder"),
        ([("a\\..\\..\\outside.py", "")], "outside its folder"),
        ([("/outside.py", "")], "outside its folder"),
        ([(link(), "elsewhere")], "is a link"),
        ([("fast.so", "")], "pure Python"),
        ([(f"{n}.py", "") for n in range(bundle.MAX_FILES + 1)], "the limit is 5000"),
    ],
)
def test_an_unsafe_archive_is_refused_and_leaves_nothing(tmp_path, members, message):
    with pytest.raises(InputError, match=message):
        bundle.unpack(archive_of(*members), tmp_path / "root")
    assert [path.name for path in tmp_path.rglob("*")] == ["root"]


def test_an_archive_that_unpacks_past_the_limit_or_is_none_is_refused(tmp_path):
    with pytest.raises(InputError, match="the limit is 100 MB"):
        bundle.unpack(archive_of(("zeros", bytes(bundle.MAX_UNPACKED_BYTES + 1))), tmp_path)
    with pytest.raises(InputError, match="cannot be unpacked"):
        bundle.unpack(b"not a zip file", tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dependencies": ["no-such-package"]}, "which is not installed"),
        ({"dependencies": ["gridwright>=99"]}, "but version 0"),
        ({"entry_point": "mine.puppet_1_0_0:act"}, "no function declared"),
        ({"entry_point": "--path"}, "entry point"),
    ],
)
def test_a_project_that_cannot_run_here_says_why(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        declared(project(tmp_path / "project", **options), tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import os", "import os +", "SyntaxError"),
        ("PLANS = {", "os.abort()\nPLANS = {", "Aborted"),
        ('kind="heuristic"', 'kind="heuristic", sdk_version=99', "needs SDK version 99"),
        ('"puppet", "1.0.0"', '"A b.*", "1.0.0"', "name is 'A b.*'"),
    ],
)
def test_a_file_that_cannot_be_loaded_says_why(tmp_path, old, new, message):
    file = write_puppet(tmp_path)
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(InputError) as refusal:
        declared(file, tmp_path)
    assert message in str(refusal.value)
