"""The cache rests on private parts of Numba, so a new release could switch it off without a word."""

import numba
import pytest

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


def test_the_public_cache_still_fails_on_a_damaged_file(tmp_path, monkeypatch):
    """Once it does not, see whether `cache=True` can take the place of the private classes."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    numba.njit(cache=True)(doubled)(2.0)
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(Exception, match=r"truncated|Ran out of input"):
        numba.njit(cache=True)(doubled)(2.0)
