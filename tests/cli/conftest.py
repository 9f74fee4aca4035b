import jax
import pytest


@pytest.fixture(autouse=True)
def in_an_empty_folder_with_jax_left_alone(monkeypatch, tmp_path):
    """With these variables set, the command changes none of JAX's settings in this process.

    A command that runs as a process of its own shares the compiled programs of this one.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_ENABLE_X64", "1")
    monkeypatch.setenv(
        "JAX_COMPILATION_CACHE_DIR", jax.config.jax_compilation_cache_dir or str(tmp_path / "cache")
    )
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
