"""The files around the code stay true to it."""

import contextlib
import io
import re
import tomllib

import pytest
from course_runner import NOTEBOOKS, cells
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import rmpc_core as rc
from rmpc_core.__main__ import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


PROJECT = tomllib.loads(read("pyproject.toml"))["project"]


def test_conda_users_get_the_same_dependencies():
    listed = set(re.findall(r"^\s+- (\S+>=\S+)$", read("environment.yml"), re.MULTILINE))
    assert listed == {*PROJECT["dependencies"], "python" + PROJECT["requires-python"]}


def test_the_lock_file_holds_versions_only_and_pins_every_dependency():
    lines = [line for line in read("requirements.lock").splitlines() if not line.startswith("#")]
    assert not re.search(r"://|^--|@", "\n".join(lines), re.MULTILINE)
    pins = [Requirement(line) for line in lines]
    extras = [name for group in PROJECT["optional-dependencies"].values() for name in group]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras):
        found = [pin for pin in pins if canonicalize_name(pin.name) == wanted.name]
        assert found, wanted
        assert all(str(pin.specifier).removeprefix("==") in wanted.specifier for pin in found)


def test_the_readme_example_prints_what_it_says():
    (example,) = re.findall(r"```python\n(.*?)```", read("README.md"), re.DOTALL)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(example, {})
    assert printed.getvalue().splitlines() == re.findall(r"^\s*print.*  # (.*)$", example, re.M)


def test_the_examples_in_the_api_page_run():
    examples, names = re.findall(r"```python\n(.*?)```", read("docs/api.md"), re.DOTALL), {}
    for example in examples:
        exec(example, names)
    assert names["run"].settling_time() < 10


def test_the_page_on_the_paper_has_the_computed_verdicts(tmp_path, capsys):
    main(["reproduce", str(tmp_path)])
    printed = re.findall(r"\[(NOT )?reproduced\] (.*)\n +here: (.*)", capsys.readouterr().out)
    row = r"^\| (.*) \| .* \| (.*) \| (Yes|\*\*No\*\*) \|$"
    table = re.findall(row, read("docs/paper.md"), re.MULTILINE)
    assert table == [(says, here, "**No**" if no else "Yes") for no, says, here in printed]
    assert f"{sum(not no for no, *_ in printed)} of the paper's {len(table)}" in read("README.md")


def test_the_api_page_names_everything_public():
    assert [name for name in rc.__all__ if f"`{name}" not in read("docs/api.md")] == []


@pytest.mark.parametrize("path", PAGES + NOTEBOOKS, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    text = read(path) if path in PAGES else "\n".join(cell.source for cell in cells(path))
    targets = re.findall(r"\]\(([\w./]+\.(?:md|ipynb|png))[)#]", text)
    assert [target for target in targets if not (path.parent / target).exists()] == []
