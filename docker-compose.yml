# One broker, Redis and any number of workers on one machine. See docs/docker.md.
name: trueup

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports:
      - "127.0.0.1:9092:9092"
    environment:
      CLUSTER_ID: "dHJ1ZXVwLWNvbXBvc2UtMQ"
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: "broker,controller"
      KAFKA_LISTENERS: "INTERNAL://:19092,HOST://:9092,CONTROLLER://localhost:19093"
      KAFKA_ADVERTISED_LISTENERS: "INTERNAL://kafka:19092,HOST://127.0.0.1:9092"
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: "INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT"
      KAFKA_INTER_BROKER_LISTENER_NAME: "INTERNAL"
      KAFKA_CONTROLLER_LISTENER_NAMES: "CONTROLLER"
      KAFKA_CONTROLLER_QUORUM_VOTERS: "1@localhost:19093"
      KAFKA_LOG_DIRS: "/var/lib/kafka/data"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "1"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    volumes:
      - kafka-data:/var/lib/kafka/data
    stop_grace_period: 60s
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "localhost:19092", "--list"]
      interval: 15s
      timeout: 15s
      retries: 5
      start_period: 30s

  redis:
    image: redis:8-alpine
    restart: unless-stopped
    ports:
      - "127.0.0.1:6379:6379"
    volumes:
      - redis-data:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s
      timeout: 3s
      retries: 5

  # No container name and no published port, as either would allow only one.
  worker:
    build: .
    restart: unless-stopped
    init: true
    depends_on:
      kafka:
        condition: service_healthy
      # Not service_healthy: Redis being down must not stop a bill.
      redis:
        condition: service_started
    environment:
      TRUEUP_BROKERS: "kafka:19092"
      TRUEUP_REDIS_URL: "redis://redis:6379/0"
      TRUEUP_DATA_DIR: "/var/lib/trueup"
      TRUEUP_HTTP_PORT: "8080"
      # Open to the project's own network, for a Prometheus there.
      TRUEUP_HTTP_HOST: "0.0.0.0"
    volumes:
      # Each worker locks a slot of its own in this folder.
      - worker-state:/var/lib/trueup
      - compiled-code:/var/cache/trueup
    stop_grace_period: 40s
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/ready', timeout=4)"]
      interval: 10s
      timeout: 5s
      retries: 3
      start_period: 120s

volumes:
  kafka-data:
  redis-data:
  worker-state:
  compiled-code:
