from saddlepoint import compiled


def test_a_cache_key_covers_the_kernels_that_a_module_calls(tmp_path, monkeypatch):
    def key(callee, bystander):
        (tmp_path / "caller.py").write_text("from saddlepoint.callee import f\nfrom saddlepoint import bystander\n")
        (tmp_path / "callee.py").write_text(f"from saddlepoint.compiled import loop\n{callee}")
        (tmp_path / "bystander.py").write_text(bystander)
        return compiled._fingerprint.__wrapped__(tmp_path / "caller.py")

    monkeypatch.setattr(compiled, "_PACKAGE", tmp_path)
    monkeypatch.setattr(compiled, "_source", compiled._source.__wrapped__)
    assert key("x = 1", "") == key("x = 1", "y = 2") != key("x = 2", "")
