# embedded: one pod with a volume. cluster: a Deployment per role, on the Kafka, PostgreSQL and S3
# that config.cluster names.
mode: embedded

image:
  # No image is published. Build deploy/Dockerfile, and push it where your nodes can pull it.
  repository: mmsc
  # The default is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# mmsc.toml, as YAML. The chart adds [listen] and server.data_dir. Write a secret as
# `password_file: secrets/NAME`, or as "${VARIABLE}" with extraEnv. One in the clear is refused.
config:
  log:
    format: json

# NAME: value. They go into a Secret, and each is the file secrets/NAME.
secrets: {}
# Secrets of your own, whose keys are files in the same folder: a name, or {name, items} to rename keys.
existingSecrets: []
# Replace the pods when config or secrets change. With false, reload them: see docs/deployment.md.
restartOnChange: true

# One Service for each listener.
#   proxyProtocolFrom  the networks of a load balancer that sends the PROXY protocol
#   allowFrom          NetworkPolicy peers that may connect; with none, anybody may
#   spec               more of the Service's spec, such as externalTrafficPolicy
services:
  mm7: {enabled: true, type: ClusterIP, port: 8007, annotations: {}, spec: {}, proxyProtocolFrom: [], allowFrom: []}
  mm1: {enabled: true, type: ClusterIP, port: 8001, annotations: {}, spec: {}, proxyProtocolFrom: [], allowFrom: []}
  smtp: {enabled: false, type: ClusterIP, port: 25, annotations: {}, spec: {}, proxyProtocolFrom: [], allowFrom: []}
  smtps: {enabled: false, type: ClusterIP, port: 465, annotations: {}, spec: {}, proxyProtocolFrom: [], allowFrom: []}
  admin:
    enabled: true
    type: ClusterIP
    port: 9090
    annotations: {}
    spec: {}
    # Prometheus must be among these.
    allowFrom:
      - podSelector: {}
      - namespaceSelector:
          matchLabels: {kubernetes.io/metadata.name: monitoring}

embedded:
  resources:
    requests: {cpu: "1", memory: 1Gi}
    limits: {memory: 2Gi}
  persistence:
    size: 20Gi
    storageClass: ""
    existingClaim: ""

# In cluster mode. autoscaling.kind is none, hpa (CPU) or keda (CPU, and backlog for each pod).
roles:
  ingress:
    replicas: 2
    maxUnavailable: 1
    resources:
      requests: {cpu: "1", memory: 1Gi}
      limits: {memory: 2Gi}
    autoscaling: {kind: none, minReplicas: 2, maxReplicas: 16, cpuPercent: 70}
  router:
    replicas: 2
    maxUnavailable: 1
    resources:
      requests: {cpu: 500m, memory: 256Mi}
      limits: {memory: 1Gi}
    # backlog: events that wait for the routers.
    autoscaling: {kind: none, minReplicas: 2, maxReplicas: 8, cpuPercent: 70, backlog: 2000}
  dispatcher:
    replicas: 2
    maxUnavailable: 1
    resources:
      requests: {cpu: 500m, memory: 256Mi}
      limits: {memory: 1Gi}
    # backlog: tasks that links and callbacks are owed. Each dispatcher opens all of a link's binds.
    autoscaling: {kind: none, minReplicas: 2, maxReplicas: 4, cpuPercent: 70, backlog: 250000}

keda:
  # The Prometheus that scrapes this release.
  prometheusUrl: ""
  # The name of a TriggerAuthentication for it, and its authModes.
  authentication: ""
  authModes: bearer

stop:
  # An ingress serves on for this long, while load balancers learn that it is going.
  delaySeconds: 5
  # Must be more than the delay and twice config.server.drain_time.
  graceSeconds: 45

networkPolicy:
  enabled: true
  # NetworkPolicy egress rules. With any, pods reach only those and DNS.
  egress: []

monitoring:
  # These two need the Prometheus Operator. `labels` are those by which it selects them.
  serviceMonitor: {enabled: false, interval: 15s, labels: {}, tlsConfig: {}}
  # The rules cover every release that a Prometheus scrapes, so enable them in one.
  rules: {enabled: false, labels: {}}
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboards: {enabled: false, labels: {grafana_dashboard: "1"}}

serviceAccount:
  # Such as the role that gives access to S3.
  annotations: {}

# For every pod.
podAnnotations: {}
podLabels: {}
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
# For uploads and conversions.
temporarySpace: 2Gi
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
