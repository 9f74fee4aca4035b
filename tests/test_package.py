"""The package as a whole."""

import subprocess
import sys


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
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
