"""The studio's own protocol. `host.Host` is the whole machine; docs/protocol.md specifies it."""
