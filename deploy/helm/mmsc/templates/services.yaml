{{- range $listener, $service := .Values.services }}
{{- if $service.enabled }}
{{- /* A pod whose store refuses submits still serves handsets and the console. With one pod there is no better one. */}}
{{- $spec := dict "publishNotReadyAddresses" (or (eq $.Values.mode "embedded") (eq $listener "admin")) }}
{{- range $key, $value := $service.spec }}{{ $_ := set $spec $key $value }}{{ end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mmsc.metadata" (list $ $listener) | nindent 2 }}
  {{- with $service.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ $service.type }}
  {{- toYaml $spec | nindent 2 }}
  selector:
    {{- include "mmsc.roleSelector" (list $ (include "mmsc.listeningRole" $)) | nindent 4 }}
  ports:
    - {name: {{ $listener }}, port: {{ $service.port }}, targetPort: {{ $listener }}}
{{- end }}
{{- end }}
---
# Names every pod of every role, for Prometheus and for reloads.
apiVersion: v1
kind: Service
metadata:
  {{- include "mmsc.metadata" (list . "pods") | nindent 2 }}
    app.kubernetes.io/component: pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "mmsc.selector" . | nindent 4 }}
  ports:
    - {name: admin, port: {{ include "mmsc.port" "admin" }}, targetPort: admin}
