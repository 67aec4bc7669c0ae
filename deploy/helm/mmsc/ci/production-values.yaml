# A cluster behind load balancers, with TLS, monitoring and autoscaling. Its Secrets exist already.
mode: cluster
image: {repository: example/mmsc, tag: 0.1.0, pullSecrets: [pull]}

config:
  server: {country_code: "44", domain: mms.example.net, secret_file: secrets/server-secret}
  admin: {token: "${ADMIN_TOKEN}"}
  mm1: {public_url: "http://mms.example.net", trusted_gateways: [192.0.2.0/24]}
  tls:
    mm7: &certificate {certificate_file: secrets/server.pem, private_key_file: secrets/server.key}
    smtp: *certificate
    admin: *certificate
  charging: {topic: mmsc.charging}
  cluster:
    kafka: kafka-1.example.net:9093,kafka-2.example.net:9093
    postgres_file: secrets/postgres-url
    content: s3://mmsc/content
    partitions: 32
    kafka_properties:
      security.protocol: SASL_SSL
      sasl.mechanism: SCRAM-SHA-512
      sasl.username: mmsc
      sasl.password_file: secrets/kafka-password
    content_options: {endpoint: "https://s3.example.net", access_key_id: mmsc, secret_access_key_file: secrets/s3-key}
  vasp:
    - {id: acme, password_file: secrets/acme-password, allow_from: [198.51.100.0/24], callback_url: "https://mm7.acme.example/"}
  link:
    - {name: smsc, kind: smpp, address: "smsc.example.net:2775", system_id: mmsc, binds: 2}
    - {name: partner, kind: mm4, address: "mms.partner.example:25", domain: mms.partner.example, allow_from: [203.0.113.0/24]}
  route:
    - {prefix: "+447700", link: smsc}
    - {prefix: "+33", link: partner}

existingSecrets:
  - mmsc-credentials
  - name: mmsc-tls
    items: [{key: tls.crt, path: server.pem}, {key: tls.key, path: server.key}]
extraEnv:
  - name: ADMIN_TOKEN
    valueFrom:
      secretKeyRef: {name: mmsc-credentials, key: admin-token}
restartOnChange: false

services:
  mm7: {type: LoadBalancer, port: 443, proxyProtocolFrom: [10.0.8.0/24], allowFrom: [ipBlock: {cidr: 10.0.8.0/24}]}
  mm1: {type: LoadBalancer, port: 80, spec: {externalTrafficPolicy: Local, loadBalancerSourceRanges: [192.0.2.0/24]}}
  smtp: {enabled: true, type: LoadBalancer, proxyProtocolFrom: [10.0.8.0/24]}
  smtps: {enabled: true, type: LoadBalancer, annotations: {example.net/pool: mail}, proxyProtocolFrom: [10.0.8.0/24]}

roles:
  ingress: {maxUnavailable: 25%, autoscaling: {kind: hpa}}
  router: {autoscaling: {kind: keda, maxReplicas: 32}}
  dispatcher: {autoscaling: {kind: keda, backlog: 1000000}}
keda: {prometheusUrl: "http://prometheus.monitoring:9090", authentication: prometheus}

networkPolicy:
  egress:
    - to: [ipBlock: {cidr: 10.0.0.0/16}, ipBlock: {cidr: 198.51.100.0/24}, ipBlock: {cidr: 203.0.113.0/24}]

monitoring:
  serviceMonitor: {enabled: true, labels: {release: prometheus}, tlsConfig: {serverName: mms.example.net}}
  rules: {enabled: true, labels: {release: prometheus}}
  dashboards: {enabled: true}

serviceAccount: {annotations: {example.net/role: mmsc}}
podLabels: {team: messaging}
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: dedicated, value: messaging, effect: NoSchedule}]
priorityClassName: messaging
extraVolumes: [{name: converters, configMap: {name: converters}}]
extraVolumeMounts: [{name: converters, mountPath: /opt/mms}]
