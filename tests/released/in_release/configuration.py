"""Prints a config.toml with every key. msnet never writes one, so this encodes what it has read."""

import msgspec

from msnet import config

FLAGS = {
    "name": "rack",
    "studio": "abbey",
    "interface": ["lo", "lan0"],
    "port": 21950,
    "peer": ["127.0.0.1:21960", "[::1]:21960"],
    "profile": "live",
    "group_ms": 10,
    "compensation_ms": 45,
    "repair": "off",
    "midi": "none",
    "key_file": "studio.key",
    "realtime": "off",
    "pace": 6250,
    "sysex_gap_ms": 5,
    "device_pace": {"dx7": 1000},
    "drivers": {
        "dx7": {"driver": "serial", "path": "DEVICE", "baud": 38400, "running_status": True}
    },
}

print(msgspec.toml.encode(config.load(None, FLAGS)).decode(), end="")
