# The controller and the monitor for your own plant, on published ports, with keys. docs/docker.md is the manual.
#
#   docker compose -f docker-compose.hardware.yml up

x-service: &service
  build:
    context: .
    args:
      BASE_IMAGE: ${ETMPC_BASE_IMAGE:-python:3.11-slim-bookworm}
  entrypoint: [python, -m, etmpc.launch.container, --external-plant]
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
  volumes:
    - {type: bind, source: "${ETMPC_DIR:-.}", target: /scenario, read_only: true}
    - ./runs:/runs
    - shared:/run/etmpc
    - solvers:/var/cache/etmpc

services:
  controller:
    <<: *role
    command: [controller]
    ports: ["${ETMPC_HOST:-0.0.0.0}:${ETMPC_CONTROLLER_PORT:-5570}:5570"]

  monitor:
    <<: *role
    command: [monitor]
    ports: ["${ETMPC_HOST:-0.0.0.0}:${ETMPC_MONITOR_PORT:-5571}:5571"]

  # No part of the loop. It lends the keys and the run folder to the roles, which are not root.
  files:
    <<: *service
    command: [files]
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    volumes:
      - .:/project:ro
      - ./keys:/keys
      - ./runs:/runs
      - shared:/run/etmpc

volumes:
  solvers:
  shared:
    driver_opts: {type: tmpfs, device: tmpfs, o: "uid=10001,gid=10001,mode=0700,size=4m"}
