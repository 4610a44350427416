# The loop as three containers on a closed network. docs/docker.md is the manual.
#
#   docker compose up
#   ETMPC_SCENARIO=wall ETMPC_SET="trigger.mode=stc network.loss=0.1" docker compose up

x-service: &service
  build:
    context: .
    args:
      BASE_IMAGE: ${ETMPC_BASE_IMAGE:-python:3.11-slim-bookworm}
  entrypoint: [python, -m, etmpc.launch.container]
  environment:
    ETMPC_SCENARIO: ${ETMPC_SCENARIO:-arm}
    ETMPC_SET: ${ETMPC_SET:-}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck:
    test: [CMD, test, -e, /tmp/ready]
    interval: 3s
    start_period: 5m

x-role: &role
  <<: *service
  depends_on: [files]
  networks: [loop]
  volumes:
    - {type: bind, source: "${ETMPC_DIR:-.}", target: /scenario, read_only: true}
    - ./runs:/runs
    - shared:/run/etmpc
    - solvers:/var/cache/etmpc

services:
  controller:
    <<: *role
    command: [controller]

  monitor:
    <<: *role
    command: [monitor]

  plant_sim:
    <<: *role
    command: [plant]

  # No part of the loop. It makes the run folder for the roles, which are not root, and hands it to you at the end.
  files:
    <<: *service
    command: [files]
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    volumes:
      - .:/project:ro
      - ./runs:/runs
      - shared:/run/etmpc

networks:
  loop:
    internal: true

volumes:
  solvers:
  shared:
    driver_opts: {type: tmpfs, device: tmpfs, o: "uid=10001,gid=10001,mode=0700,size=4m"}
