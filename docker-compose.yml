# `make .env` writes the three secrets. Scale a service together with its worker:
#   docker compose up --build --scale dynamics=4 --scale worker-dynamics=4
name: gridward

x-process: &process
  image: gridward
  pull_policy: never
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server-health: &server-health
  test: [CMD, gridward, health, "localhost:50051"]
  interval: 10s
  timeout: 10s
  start_period: 30s

x-service: &service
  <<: *process
  environment:
    GRIDWARD_TOKENS: worker:${WORKER_TOKEN:?run `make .env`}
  healthcheck: *server-health

# Each name resolves to all of that service's replicas.
x-addresses: &addresses
  GRIDWARD_REDIS_URL: redis://:${REDIS_PASSWORD:?run `make .env`}@redis:6379
  GRIDWARD_TOKEN: ${WORKER_TOKEN:?run `make .env`}
  GRIDWARD_POWERFLOW: powerflow:50051
  GRIDWARD_ESTIMATION: estimation:50051
  GRIDWARD_REMEDIAL: remedial:50051
  GRIDWARD_DYNAMICS: dynamics:50051
  GRIDWARD_OSCILLATION: oscillation:50051
  GRIDWARD_TRANSIENTS: transients:50051
  GRIDWARD_FILES: files:50051

x-worker: &worker
  <<: *process
  environment: *addresses
  depends_on:
    redis: {condition: service_healthy}
  healthcheck:
    <<: *server-health
    test: [CMD, gridward, health]

services:
  redis:
    image: redis:7.2
    restart: unless-stopped
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?run `make .env`}
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --save
      - ""
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run `make .env`}
    healthcheck:
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 5s
    volumes: ["jobs:/data"]

  gateway:
    <<: *process
    build: .
    command: [gateway, --host, 0.0.0.0]
    environment:
      <<: *addresses
      GRIDWARD_TOKENS: ${GRIDWARD_TOKENS:?run `make .env`}
    ports: ["${GATEWAY_ADDRESS:-127.0.0.1:50051}:50051"]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck: *server-health

  # It has no secret of its own: each user gives it a token of the gateway's.
  console:
    <<: *process
    command: [web, --server, "gateway:50051", --host, 0.0.0.0, --allow-host, "${CONSOLE_HOST:-localhost}"]
    ports: ["${CONSOLE_ADDRESS:-127.0.0.1:8080}:8080"]
    depends_on:
      gateway: {condition: service_healthy}
    healthcheck:
      <<: *server-health
      test: [CMD, python, -c, "import socket; socket.create_connection(('localhost', 8080))"]

  powerflow:
    <<: *service
    command: [serve, powerflow, --host, 0.0.0.0, --slots, "2"]
  estimation:
    <<: *service
    command: [serve, estimation, --host, 0.0.0.0, --slots, "2"]
  remedial:
    <<: *service
    command: [serve, remedial, --host, 0.0.0.0, --slots, "2"]
  dynamics:
    <<: *service
    command: [serve, dynamics, --host, 0.0.0.0, --slots, "2"]
  oscillation:
    <<: *service
    command: [serve, oscillation, --host, 0.0.0.0, --slots, "2"]
  transients:
    <<: *service
    command: [serve, transients, --host, 0.0.0.0, --slots, "2"]
  files:
    <<: *service
    command: [serve, files, --host, 0.0.0.0, --slots, "2"]

  # One worker for each queue, so that a long job of one kind holds up no other kind.
  worker-powerflow:
    <<: *worker
    command: [worker, powerflow, --processes, "2"]
  worker-estimation:
    <<: *worker
    command: [worker, estimation, --processes, "2"]
  worker-remedial:
    <<: *worker
    command: [worker, remedial, --processes, "2"]
  worker-dynamics:
    <<: *worker
    command: [worker, dynamics, --processes, "2"]
  worker-oscillation:
    <<: *worker
    command: [worker, oscillation, --processes, "2"]
  worker-transients:
    <<: *worker
    command: [worker, transients, --processes, "2"]
  worker-files:
    <<: *worker
    command: [worker, files, --processes, "2"]
  worker-study:
    <<: *worker
    command: [worker, study, --processes, "2"]

volumes:
  jobs:
