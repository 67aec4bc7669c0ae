# The least that a cluster needs.
mode: cluster

config:
  server: {secret_file: secrets/server-secret}
  mm1: {public_url: "http://mms.example.net"}
  cluster:
    kafka: kafka.example.net:9092
    postgres_file: secrets/postgres-url
    content: s3://mmsc/content
    content_options:
      endpoint: https://s3.example.net
      access_key_id: mmsc
      secret_access_key_file: secrets/s3-key

secrets:
  server-secret: example-signing-secret
  postgres-url: postgres://mmsc:example-password@postgres.example.net/mmsc
  s3-key: example-s3-key
