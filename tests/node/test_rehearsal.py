"""Random playing, patching, loss and restarts. `make rehearse` runs many more seeds."""

import logging

import pytest

from tests.rig.gear_rehearsal import GearRehearsal
from tests.rig.rehearsal import Rehearsal


@pytest.mark.parametrize("first_seed", range(0, 100, 20))
def test_nothing_hangs_nothing_held_is_released_and_nothing_old_is_replayed(
    tmp_path, first_seed, caplog
):
    keys_held_to_the_end = 0
    for seed in range(first_seed, first_seed + 20):
        (folder := tmp_path / str(seed)).mkdir()
        rehearsal = Rehearsal(folder, seed)
        assert (seed, rehearsal.run()) == (seed, [])
        keys_held_to_the_end += rehearsal.protected_keys
    assert keys_held_to_the_end >= 10  # so the judge had something to judge
    assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []


# 1630: a route changes to `auto`. 1738 and 4155: a panic while a light waits for a scene change.
# 1842: a repair waits behind a gap until another lane has outdated it.
# After a restart, 3974, 4763 and 6249: a Mackie light looks like HUI's ping. 5202: MPE like faders.
@pytest.mark.parametrize("seed", [*range(25), 1630, 1738, 1842, 3974, 4155, 4763, 5202, 6249])
def test_real_gear_is_left_as_a_cable_would_leave_it(tmp_path, seed, caplog):
    assert GearRehearsal(tmp_path, seed).run() == []
    assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []
