global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: mmsc
    # Compose's DNS answers with every replica of a service.
    dns_sd_configs:
      - {names: [ingress, router, dispatcher], type: A, port: 9090, refresh_interval: 10s}
    relabel_configs:
      - {source_labels: [__meta_dns_name, __address__], separator: "/", target_label: instance}
