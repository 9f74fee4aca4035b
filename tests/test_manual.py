"""The examples in the manual, the docstrings and the notebooks. `make docs` checks the links."""

import inspect
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import nbclient
import nbformat
import pytest

import jaxdnls as dn

pytestmark = pytest.mark.examples

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FIRST_PAGE = ROOT / "docs/getting-started.md"
NAMESPACES = [dn, *filter(inspect.ismodule, map(vars(dn).get, dn.__all__))]
IMPORTS = "import jax, jax.numpy as jnp, numpy as np, optax, jaxdnls as dn; from jaxdnls import bec"
DECAY = "t_s,N\n0,98000\n2,83000\n5,63500\n9,47000\n20,22000\n"


def blocks(page, language="python"):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def commands(page):
    return [block for block in blocks(page, "sh") if block.startswith("jaxdnls ")]


def run(program, code, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(folder / "cache")}
    done = subprocess.run([*program, "-c", code], cwd=folder, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def pages_with(content):
    pages = [page for page in PAGES if content(page) and page != FIRST_PAGE]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.filterwarnings("default")  # Jupyter's own deprecations
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=1200)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    drawing = [cell for cell in code if re.search(r"plt\.subplots|dn\.plot\.", cell.source)]
    assert drawing
    for cell in drawing:
        assert any("image/png" in output.get("data", {}) for output in cell.outputs), cell.source


@pages_with(blocks)
def test_the_examples_on_a_page_run(page, tmp_path):
    run([sys.executable], "\n".join(blocks(page)), tmp_path)


@pages_with(commands)
def test_the_commands_on_a_page_run(page, tmp_path):
    """The reader is in a clone, with the page's first case, and a rubidium curve of their own."""
    shutil.copytree(ROOT / "jaxdnls/data", tmp_path / "jaxdnls/data")
    (tmp_path / "case.toml").write_text("".join(blocks(page, "toml")[:1]))
    (tmp_path / "decay.csv").write_text(DECAY)
    run(["sh", "-e"], "".join(commands(page)), tmp_path)


@pytest.mark.parametrize("case", blocks(ROOT / "docs/case-files.md", "toml"), ids=lambda _: "")
def test_a_case_in_the_manual_is_sound(case, tmp_path):
    (tmp_path / "case.toml").write_text(case)
    assert re.search(r"status +OK", run(["sh"], "jaxdnls run case.toml", tmp_path))


def reads_alike(shown, said):
    """Whether two lines differ only by 1 in the last digit of numbers, as two processors may."""
    ours, theirs = (re.split(r"(\d+\.\d+)", line) for line in (shown, said))
    return ours[::2] == theirs[::2] and all(
        abs(float(a) - float(b)) < 1.5 * 10.0 ** -max(len(x.split(".")[1]) for x in (a, b))
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def test_getting_started_prints_and_draws_what_it_shows(tmp_path):
    (tmp_path / "decay.csv").write_text(*blocks(FIRST_PAGE, "csv"))
    said = run(["sh", "-e"], "".join(commands(FIRST_PAGE)), tmp_path)
    said += run([sys.executable], "\n".join(blocks(FIRST_PAGE)), tmp_path)
    shown = "".join(blocks(FIRST_PAGE, "text")).splitlines()
    assert [a for a in shown if not any(reads_alike(a, b) for b in said.splitlines())] == []
    pictures = re.findall(r"\(figures/(.+?)\)", FIRST_PAGE.read_text("utf-8"))
    assert sorted(pictures) == sorted(path.name for path in tmp_path.glob("*.png"))


@pytest.mark.parametrize("namespace", NAMESPACES, ids=lambda module: module.__name__)
def test_the_examples_in_the_docstrings_run(namespace, tmp_path):
    """Each stands alone, but for the usual imports."""
    (tmp_path / "decay.csv").write_text(DECAY)
    code = [IMPORTS, "usual = dict(globals())"]
    for name in namespace.__all__:
        text = inspect.cleandoc(getattr(namespace, name).__doc__ or "") + "\n"
        for example in re.findall(r"(?m)^Examples?:\n((?:    .*\n|\n)+)", text):
            source = re.sub(r"(?m)^```.*", "", textwrap.dedent(example))
            code.append(f"exec(compile({source!r}, {name!r}, 'exec'), dict(usual))")
    run([sys.executable], "\n".join(code), tmp_path)
