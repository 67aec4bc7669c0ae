{{- define "mmsc.name" -}}
{{- $name := ternary .Release.Name (printf "%s-mmsc" .Release.Name) (contains "mmsc" .Release.Name) -}}
{{- $name | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{- define "mmsc.selector" -}}
app.kubernetes.io/name: mmsc
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Takes the root and a role. */}}
{{- define "mmsc.roleSelector" -}}
{{ include "mmsc.selector" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "mmsc.labels" -}}
{{ include "mmsc.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}

{{/* Takes the root and what to add to the release's name. Ends within the labels. */}}
{{- define "mmsc.metadata" -}}
name: {{ list (include "mmsc.name" (first .)) (last .) | compact | join "-" }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "mmsc.labels" (first .) | nindent 2 }}
{{- end -}}

{{/* The role of the pods that have the listeners. */}}
{{- define "mmsc.listeningRole" -}}
{{ ternary "ingress" "server" (eq .Values.mode "cluster") }}
{{- end -}}

{{/* The pods' port of a listener. */}}
{{- define "mmsc.port" -}}
{{ get (dict "mm7" 8007 "mm1" 8001 "smtp" 2525 "smtps" 4650 "admin" 9090) . }}
{{- end -}}

{{/* Takes the root and a listener. */}}
{{- define "mmsc.scheme" -}}
{{ ternary "http" "https" (empty (dig "tls" (last .) nil (first .).Values.config)) }}
{{- end -}}

{{/* The `job` label of this release's series. */}}
{{- define "mmsc.job" -}}
{{ .Release.Namespace }}/{{ include "mmsc.name" . }}
{{- end -}}
