import lzma
import os
import subprocess
import sys

from jax._src import compilation_cache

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
assert sibling.exists()

# XLA's own caches are for GPUs, but JAX asks for them in the same way everywhere.
from jax._src.compiler import get_compile_options
owner = get_compile_options(1, 1)  # Its parts point into it, and do not keep it alive.
options = owner.executable_build_options.debug_options
assert not options.xla_gpu_per_fusion_autotune_cache_dir and not options.xla_gpu_kernel_cache_file
"""


def test_a_truncated_entry_is_replaced_in_silence_and_xla_keeps_no_cache_of_its_own(tmp_path):
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    environment.pop("JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES", None)
    command = [sys.executable, "-c", TRUNCATED]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0 and "compilation cache" not in result.stderr, result.stderr


def test_whole_entries_are_kept_whichever_way_jax_compresses_them(tmp_path, monkeypatch):
    # Python has zstd only from 3.14, and lzma has the same interface.
    monkeypatch.setattr(compilation_cache, "zstd", lzma)
    whole = compilation_cache.compress_executable(bytes(range(256)))
    for name, entry in {"whole": whole, "cut": whole[:-20], "empty": b""}.items():
        (tmp_path / f"jit_f-{name}-cache").write_bytes(entry)
    caches.discard_unreadable(
        tmp_path, "Error reading persistent compilation cache entry for 'jit_f'"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["jit_f-whole-cache"]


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
