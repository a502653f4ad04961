# Seven nodes on a private network, and 25 users playing across them:
#   docker compose run --build --rm load; docker compose down
x-node: &node
  build: .
  init: true
  networks: [studio]
  healthcheck:
    test: [CMD, msnet, hosts]
    interval: 5s
    timeout: 3s
    retries: 6

services:
  node1:
    <<: *node
    command: [run, --name, node1, --midi, none]
  node2:
    <<: *node
    command: [run, --name, node2, --midi, none]
  node3:
    <<: *node
    command: [run, --name, node3, --midi, none]
  node4:
    <<: *node
    command: [run, --name, node4, --midi, none]
  node5:
    <<: *node
    command: [run, --name, node5, --midi, none]
  node6:
    <<: *node
    command: [run, --name, node6, --midi, none]
  node7:
    <<: *node
    command: [run, --name, node7, --midi, none]
  load:
    build: .
    init: true
    networks: [studio]
    command: [load, --join, load, --ring, "7", --users, "25", --seconds, "10", --check]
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
