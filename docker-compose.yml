# Seven nodes on a private network, and 25 users playing across them:
#   docker compose run --build --rm load; docker compose down
#
# The network is internal, so nothing reaches the LAN. Some Docker versions drop multicast on such a
# network, so each node names those before it. The studio is open, so the containers need no key. It
# has its own name, so that a node on this machine does not join in.
x-node: &node
  build: .
  init: true
  networks: [studio]
  healthcheck:
    test: [CMD, msnet, hosts]
    interval: 15s  # each check starts Python, beside the load that is being timed
    timeout: 60s
    retries: 12
    start_period: 60s

services:
  node1:
    <<: *node
    command: [run, --name, node1, --open, --studio, testbed, --midi, none]
  node2:
    <<: *node
    command: [run, --name, node2, --open, --studio, testbed, --midi, none, --peer=node1]
  node3:
    <<: *node
    command: [run, --name, node3, --open, --studio, testbed, --midi, none, --peer=node1, --peer=node2]
  node4:
    <<: *node
    command: [run, --name, node4, --open, --studio, testbed, --midi, none, --peer=node1, --peer=node2, --peer=node3]
  node5:
    <<: *node
    command: [run, --name, node5, --open, --studio, testbed, --midi, none, --peer=node1, --peer=node2, --peer=node3, --peer=node4]
  node6:
    <<: *node
    command: [run, --name, node6, --open, --studio, testbed, --midi, none, --peer=node1, --peer=node2, --peer=node3, --peer=node4, --peer=node5]
  node7:
    <<: *node
    command: [run, --name, node7, --open, --studio, testbed, --midi, none, --peer=node1, --peer=node2, --peer=node3, --peer=node4, --peer=node5, --peer=node6]
  load:
    build: .
    init: true
    networks: [studio]
    command: [
      load, --join, load, --open, --studio, testbed, --ring, "7", --users, "25", --seconds, "10", --check,
      --peer=node1, --peer=node2, --peer=node3, --peer=node4, --peer=node5, --peer=node6, --peer=node7,
    ]
    depends_on:
      node1: { condition: service_healthy }
      node2: { condition: service_healthy }
      node3: { condition: service_healthy }
      node4: { condition: service_healthy }
      node5: { condition: service_healthy }
      node6: { condition: service_healthy }
      node7: { condition: service_healthy }

networks:
  studio:
    internal: true
