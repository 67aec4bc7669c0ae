{{- $persistence := .Values.embedded.persistence }}
{{- if and (eq .Values.mode "embedded") (not $persistence.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "mmsc.metadata" (list . "data") | nindent 2 }}
  annotations:
    # It holds accepted messages, so it outlives the release.
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  {{- with $persistence.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ quote $persistence.size }}}
{{- end }}
