from msnet.system import boot


def test_only_the_first_start_after_another_boot_counts(tmp_path):
    assert [boot.has_rebooted(tmp_path) for _ in range(2)] == [False, False]
    (tmp_path / "boot").write_text("msnet-boot-1 1\n")
    assert [boot.has_rebooted(tmp_path) for _ in range(2)] == [True, False]
