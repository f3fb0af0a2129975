import os
import subprocess
import sys

from lrpinn.cli import process
from lrpinn.runtime import caches

TRUNCATED = """
import os, pathlib
from lrpinn.cli import process
process.set_up()
import jax

def run():
    jax.clear_caches()
    assert jax.jit(jax.lax.neg)(2.0) == -2

run()
(entry,) = pathlib.Path(os.environ["JAX_COMPILATION_CACHE_DIR"]).glob("jit_neg-*")
whole = entry.read_bytes()
sibling = entry.with_name("jit_neg-other-cache")
sibling.write_bytes(whole)
for length in (len(whole) // 2, 0):
    entry.write_bytes(whole[:length])
    run()
    jax.config.update("jax_raise_persistent_cache_errors", True)
    run()
    jax.config.update("jax_raise_persistent_cache_errors", False)
    assert entry.stat().st_size > length
assert sibling.exists() or whole[0] != 0x78  # Only zlib's entries can prove that they are whole.
"""


def test_a_truncated_entry_is_replaced_in_silence(tmp_path):
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    command = [sys.executable, "-c", TRUNCATED]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0 and "compilation cache" not in result.stderr, result.stderr


def test_the_entries_used_longest_ago_go_first_but_none_from_a_chosen_folder(tmp_path, monkeypatch):
    folder = tmp_path / "lrpinn" / "jax"
    folder.mkdir(parents=True)
    for name, read_and_written in {"a": (9, 1), "b": (2, 2), "c": (3, 3)}.items():
        (folder / f"{name}-cache").write_bytes(bytes(100))
        os.utime(folder / f"{name}-cache", read_and_written)
    monkeypatch.setattr(caches, "MOST_COMPILED_BYTES", 250)

    def left(**environment):
        monkeypatch.setattr(os, "environ", environment)
        process.switch_on_compilation_cache()
        return sorted(path.name[0] for path in folder.iterdir())

    assert left(JAX_COMPILATION_CACHE_DIR=str(folder)) == ["a", "b", "c"]
    assert left(XDG_CACHE_HOME=str(tmp_path), LOCALAPPDATA=str(tmp_path)) == ["a", "c"]
