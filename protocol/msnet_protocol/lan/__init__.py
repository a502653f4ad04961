"""msnet's own protocol, specified in docs/protocol.md.

Its entry point is `host.HostProtocolStateMachine`.
"""
