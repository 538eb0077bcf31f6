import contextlib
import io
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)


def test_importing_is_light():
    heavy = "cvxpy", "matplotlib", "control", "h5py", "flint", "joblib", "scipy.optimize"
    code = f"import sys, robust_lmi; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for code, shown in BLOCK.findall(text):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, namespace)
        if shown:
            assert words(printed.getvalue()) == words(shown)
            assert numbers(printed.getvalue()) == pytest.approx(numbers(shown), rel=2e-2, abs=1e-3)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", re.sub(r"`[^`]*`", "", text)):
        assert (page.parent / target).exists(), target


NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?")


def words(text):
    return re.findall(r"[A-Za-z]+", NUMBER.sub(" ", text))


def numbers(text):
    return [float(number) for number in NUMBER.findall(text)]
