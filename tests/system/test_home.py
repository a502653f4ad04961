from msnet.system.home import ConfigAndStatePaths


def test_a_node_is_not_another_because_its_folder_has_two_names(tmp_path):
    home = ConfigAndStatePaths(tmp_path)
    for name in ("STAGE", "rack"):
        home.folder_of(name).mkdir(parents=True)
    if not home.folder_of("stage").exists():  # as it does on a disk that ignores case
        home.folder_of("stage").symlink_to("STAGE")
    assert home.nodes(but="stage") == ["rack"]
