{{- include "mmsc.checkValues" . -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "mmsc.metadata" (list . "") | nindent 2 }}
data:
  mmsc.toml: |
    {{- include "mmsc.config" . | trim | nindent 4 }}
{{- with .Values.secrets }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "mmsc.metadata" (list $ "") | nindent 2 }}
type: Opaque
data:
  {{- range $name, $value := . }}
  {{ quote $name }}: {{ b64enc $value | quote }}
  {{- end }}
{{- end }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "mmsc.metadata" (list . "") | nindent 2 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
automountServiceAccountToken: false
