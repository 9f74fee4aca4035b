"""The package as a whole: its import, and the examples in its manual and notebooks."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page, language="python"):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def commands(page):
    return [block for block in examples(page, "sh") if block.startswith("jaxdnls ")]


def run(program, code, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(folder / "cache")}
    done = subprocess.run([*program, "-c", code], cwd=folder, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_import_loads_no_heavy_library_and_changes_no_setting(tmp_path):
    code = """
import os, sys, warnings
import equinox, jax, numpy, optax, scipy.integrate, scipy.stats
def settings():
    return dict(jax.config.values), dict(os.environ), numpy.geterr(), numpy.get_printoptions()
before = settings()
import jaxdnls
assert settings() == before
heavy = {"matplotlib", "pandas", "pint", "openpyxl", "h5py", "xarray", "tqdm"} & set(sys.modules)
assert not heavy, heavy
jax.config.update("jax_num_cpu_devices", 2)  # refused once a back end has started
"""
    run([sys.executable], code, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.examples
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_on_a_page_run(page, tmp_path):
    run([sys.executable], "\n".join(examples(page)), tmp_path)


@pytest.mark.examples
@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_the_commands_on_a_page_run(page, tmp_path):
    """The reader is in a clone, with the page's case, and a rubidium curve of their own."""
    shutil.copytree(ROOT / "jaxdnls/data", tmp_path / "jaxdnls/data")
    (tmp_path / "case.toml").write_text("".join(examples(page, "toml")))
    (tmp_path / "decay.csv").write_text("t_s,N\n0,98000\n2,83000\n5,63500\n9,47000\n20,22000\n")
    run(["sh", "-e"], "".join(commands(page)), tmp_path)


@pytest.mark.examples
@pytest.mark.filterwarnings("default")  # Jupyter's own deprecations
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path):
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=1200)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    drawing = [cell for cell in code if re.search(r"plt\.subplots|dn\.plot\.", cell.source)]
    assert drawing
    for cell in drawing:
        assert any("image/png" in output.get("data", {}) for output in cell.outputs), cell.source
