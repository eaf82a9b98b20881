"""The cache rests on private parts of Numba, so a new release could switch it off without a word."""

import runpy
from contextlib import suppress

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from degbayes.numerics import cache


def doubled(x):
    return 2 * x


def hits_of_njit():
    compiled = cache.cached_njit(doubled)
    assert compiled(2.0) == 4
    return compiled.stats.cache_hits.total()


def hits_of_cfunc():
    compiled = cache.cached_cfunc(doubled, (numba.float64,), numba.float64)
    assert compiled.ctypes(2.0) == 4
    return compiled.cache_hits


@pytest.mark.parametrize("hits", [hits_of_njit, hits_of_cfunc])
def test_the_cache_is_used_and_mends_itself(hits, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    before = numba.config.CACHE_DIR
    assert [hits(), hits()] == [0, 1]
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert [hits(), hits()] == [0, 1]
    assert before == numba.config.CACHE_DIR


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_failed_save_never_brings_back_an_older_sources_code(fault, tmp_path, monkeypatch):
    def scaled(factor):
        (source := tmp_path / "scaled.py").write_text(f"def scaled(x):\n    return {factor} * x\n")
        return cache.cached_njit(runpy.run_path(str(source), run_name=__name__)["scaled"])

    def failing(*_):
        raise fault

    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "cache")
    assert scaled(2)(1.0) == 2
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(IndexDataCacheFile, "_save_data", failing)
        assert scaled(30)(1.0) == 30
    assert scaled(30)(1.0) == 30
    assert scaled(30)(1j) == 30j
    again = scaled(30)
    assert (again(1.0), again(1j), again.stats.cache_hits.total()) == (30, 30j, 2)


def test_the_public_cache_still_fails_on_a_damaged_file(tmp_path, monkeypatch):
    """Once it does not, see whether `cache=True` can take the place of the private classes."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    numba.njit(cache=True)(doubled)(2.0)
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(Exception, match=r"truncated|Ran out of input"):
        numba.njit(cache=True)(doubled)(2.0)
