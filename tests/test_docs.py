import re
import shlex
import subprocess
import sys

import pytest

import picos_exit as px
from benchmarks.solvers import why_unusable
from docs import examples

README = (examples.DOCS.parent / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", examples.pages(), ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path):
    needs_qics = '"qics"' in page.read_text(encoding="utf-8") and page.parent.name == "tutorials"
    if needs_qics and (reason := why_unusable("qics")):
        pytest.skip(reason)
    examples.run(page, tmp_path)
    assert all((examples.DOCS / "pictures" / drawn.name).exists() for drawn in tmp_path.iterdir())


def test_a_stale_output_is_caught(tmp_path):
    (tmp_path / "page.md").write_text("```python\nprint('t =', 1.05)\n```\n\n```text\nt = 1\n```\n")
    with pytest.raises(AssertionError, match="now prints"):
        examples.run(tmp_path / "page.md", tmp_path)


def test_the_readmes_first_command_prints_what_it_shows():
    command, shown = re.search(r"```sh\n(.*?)```.*?```text\n(.*?)```", README, re.DOTALL).groups()
    code = shlex.split(command.replace("\\\n", ""))[-1]
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=examples.DOCS.parent, text=True
    )
    assert examples.same_output(printed, shown)


def test_every_public_name_is_in_the_reference():
    page = (examples.DOCS / "api.md").read_text(encoding="utf-8")
    names = [*px.__all__, *(f"plot.{name}" for name in px.plot.__all__)]
    first_column = "".join(re.findall(r"^\| .*? \|", page, re.MULTILINE))
    listed = set(re.findall(r"`([\w.]+)[(`]", first_column))
    assert listed == set(names) - {"plot"}
