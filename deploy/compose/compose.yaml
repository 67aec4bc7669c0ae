# A cluster on one machine. Its secrets come from .env: see docs/deployment.md.
name: mmsc

x-mmsc: &mmsc
  image: mmsc:0.1.0
  pull_policy: never
  restart: unless-stopped
  # More than twice server.drain_time.
  stop_grace_period: 45s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  extra_hosts: ["host.docker.internal:host-gateway"]
  # The folder, not the file, so that a reload sees what an editor has replaced.
  volumes: ["./mmsc:/etc/mmsc:ro", "charging:/var/lib/mmsc"]
  environment:
    SIGNING_SECRET: ${SIGNING_SECRET:?}
    ADMIN_TOKEN: ${ADMIN_TOKEN:?}
    VASP_PASSWORD: ${VASP_PASSWORD:?}
    SMSC_PASSWORD: ${SMSC_PASSWORD:-secret}
    POSTGRES_URL: postgres://mmsc:${POSTGRES_PASSWORD:?}@postgres/mmsc
    S3_PASSWORD: ${S3_PASSWORD:?}
  # The server waits for its services by itself.
  depends_on: [kafka, postgres, bucket]

services:
  ingress:
    <<: *mmsc
    build: {context: ../.., dockerfile: deploy/Dockerfile}
    command: [serve, --config, /etc/mmsc/mmsc.toml, --role, ingress]
    ports: ["127.0.0.1:8007:8007", "127.0.0.1:8001:8001", "127.0.0.1:9090:9090"]

  router:
    <<: *mmsc
    command: [serve, --config, /etc/mmsc/mmsc.toml, --role, router]

  dispatcher:
    <<: *mmsc
    command: [serve, --config, /etc/mmsc/mmsc.toml, --role, dispatcher]

  kafka:
    image: apache/kafka:4.0.0
    restart: unless-stopped
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # The server creates its topics, with the partitions that it wants.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      # With no second broker, only the disk can make a record durable.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: "1"

  postgres:
    image: postgres:15
    restart: unless-stopped
    volumes: ["postgres:/var/lib/postgresql/data"]
    environment:
      POSTGRES_USER: mmsc
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}

  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    command: [server, -dir=/data, -ip=s3, -ip.bind=0.0.0.0, -master.telemetry=false, -volume.max=100, -s3]
    volumes: ["s3:/data"]
    environment:
      AWS_ACCESS_KEY_ID: mmsc
      AWS_SECRET_ACCESS_KEY: ${S3_PASSWORD:?}

  bucket:
    image: curlimages/curl:8.11.1
    restart: on-failure
    depends_on: [s3]
    entrypoint: [sh, /create-bucket.sh]
    volumes: ["./create-bucket.sh:/create-bucket.sh:ro"]
    environment:
      S3_PASSWORD: ${S3_PASSWORD:?}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9091:9090"]
    volumes:
      - ./prometheus/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../helm/mmsc/rules/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/mmsc.yaml:ro
      - ../helm/mmsc/dashboards:/etc/grafana/mmsc:ro
      - grafana:/var/lib/grafana
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/mmsc/mmsc-overview.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"

volumes:
  charging:
  grafana:
  kafka:
  postgres:
  prometheus:
  s3:
